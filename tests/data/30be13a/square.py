from nsptgen import ReTr, U, Udagger

observable = ReTr(U(0) * Udagger(1)) ** 2
