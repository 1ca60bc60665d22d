// Two slabs in millimetres. Gmsh made the .msh files beside this one from it.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 10, 10, 10};
Box(2) = {10, 0, 0, 20, 10, 10};
Coherence;
Physical Volume("Brick", 7) = {1};
Physical Volume("wool", 8) = {2};
Physical Surface("hot face", 1) = Surface In BoundingBox{-1, -1, -1, 1, 11, 11};
Physical Surface("cold", 2) = Surface In BoundingBox{29, -1, -1, 31, 11, 11};
Physical Surface("joint", 3) = Surface In BoundingBox{9, -1, -1, 11, 11, 11};
Mesh.MeshSizeMax = 6;
Mesh.MeshSizeFromPoints = 0;
