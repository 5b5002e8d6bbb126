// A round pond with an island, and a refuge that the mesh follows. domain.h sets the edge length.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 10};
Disk(2) = {-4, 0, 0, 2};
Disk(3) = {4, 1, 0, 3};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanFragments{Surface{4}; Delete;}{Surface{3}; Delete;}

// Physical surfaces become subdomains, and physical curves become sides.
refuge[] = Surface In BoundingBox{0.9, -2.1, -1, 7.1, 4.1, 1};
island[] = Curve In BoundingBox{-6.1, -2.1, -1, -1.9, 2.1, 1};
shore[] = Abs(CombinedBoundary{Surface{:};});
shore[] -= island[];
Physical Surface("water") = {Surface{:}};
Physical Surface("refuge") = {refuge[]};
Physical Curve("island") = {island[]};
Physical Curve("shore") = {shore[]};
Mesh.MeshSizeMax = 0.5;
