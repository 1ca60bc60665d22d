// Two slabs in millimetres. Gmsh made the .msh files beside this one from it.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 10, 10};
Rectangle(2) = {10, 0, 0, 20, 10};
Coherence;
Physical Surface("Brick", 7) = {1};
Physical Surface("wool", 8) = {2};
Physical Curve("hot face", 1) = Curve In BoundingBox{-1, -1, -1, 1, 11, 11};
Physical Curve("cold", 2) = Curve In BoundingBox{29, -1, -1, 31, 11, 11};
Physical Curve("joint", 3) = Curve In BoundingBox{9, -1, -1, 11, 11, 11};
Mesh.MeshSizeMax = 4;
Mesh.MeshSizeFromPoints = 0;
