// The square [-1, 1]^2 less the quadrant x > 0, y < 0.  Mesh it with: gmsh -2 lshape.geo
h = 0.1;

Point(1) = {-1, -1, 0, h};
Point(2) = {0, -1, 0, h};
Point(3) = {0, 0, 0, h};
Point(4) = {1, 0, 0, h};
Point(5) = {1, 1, 0, h};
Point(6) = {-1, 1, 0, h};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("reentrant", 1) = {2, 3};
Physical Curve("outer", 2) = {1, 4, 5, 6};
Physical Surface("domain", 3) = {1};
