// A lake in three dimensions: the lower half of a ball. domain.h sets the edge length.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 5, -Pi/2, 0};
top[] = Surface In BoundingBox{-6, -6, -0.1, 6, 6, 0.1};
bed[] = Surface{:};
bed[] -= top[];

Physical Volume("water") = {1};
Physical Surface("surface") = {top[]};
Physical Surface("bed") = {bed[]};
Mesh.MeshSizeMax = 0.6;
