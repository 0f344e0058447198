ptf ~
Argon: epsilon/k (F8), sigma (F8), the number of temperatures (I4)
~eps   ~~sigma ~  12
100.0
120.0
150.0
180.0
220.0
270.0
330.0
400.0
500.0
650.0
800.0
1000.0
