g3 1 1 0	# problem tank
 2 2 1 0 1 	# vars, constraints, objectives, ranges, eqns
 1 1 0 0 0 0	# nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb
 0 0	# network constraints: nonlinear, linear
 2 2 2 	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 0 0 0 0 0 	# discrete variables: binary, integer, nonlinear (b,c,o)
 4 2 	# nonzeros in Jacobian, obj. gradient
 0 0	# max name lengths: constraints, variables
 0 0 0 0 0	# common exprs: b,c,o,c1,o1
C0
o2
o2
n3.14
o5
v0
n2
v1
C1
n0
O0 0
o0
o2
n6.28
o5
v0
n2
o2
o2
n6.28
v0
v1
x2
0 1
1 1
r
4 10
1 0
b
2 0.1
2 0.1
k1
2
J0 2
0 0
1 0
J1 2
0 -1.5
1 1
G0 2
0 0
1 0
