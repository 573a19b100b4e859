// The rectangle [0, 2] x [0, 1] with a hole of radius 0.25 at (1, 0.5).  Mesh it with: gmsh -2 plate_with_hole.geo
h = 0.08;
r = 0.25;

Point(1) = {0, 0, 0, h};
Point(2) = {2, 0, 0, h};
Point(3) = {2, 1, 0, h};
Point(4) = {0, 1, 0, h};
Point(5) = {1 + r, 0.5, 0, h / 2};
Point(6) = {1, 0.5 + r, 0, h / 2};
Point(7) = {1 - r, 0.5, 0, h / 2};
Point(8) = {1, 0.5 - r, 0, h / 2};
Point(9) = {1, 0.5, 0, h};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
  Circle(4 + i) = {4 + i, 9, i % 4 + 5};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("left", 1) = {4};
Physical Curve("right", 2) = {2};
Physical Curve("bottom", 3) = {1};
Physical Curve("top", 4) = {3};
Physical Curve("hole", 5) = {5:8};
Physical Surface("plate", 6) = {1};
