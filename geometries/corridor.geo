// Two square patches joined by a corridor. domain.h sets the edge length.
side = 10; length = 6; width = 2;
low = (side - width) / 2; high = (side + width) / 2; far = side + length;
xs[] = {0, side, side, far, far, far + side, far + side, far, far, side, side, 0};
ys[] = {0, 0, low, low, 0, 0, side, side, high, high, side, side};
For i In {1:12}
  Point(i) = {xs[i - 1], ys[i - 1], 0};
EndFor
For i In {1:12}
  Line(i) = {i, i % 12 + 1};
EndFor
Curve Loop(1) = {1:12};
Plane Surface(1) = {1};

Physical Surface("habitat") = {1};
Physical Curve("west") = {12};
Physical Curve("east") = {6};
Mesh.MeshSizeMax = 0.5;
