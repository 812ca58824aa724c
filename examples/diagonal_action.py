"""The standard action with diagonal hops added: nsptgen run --action diagonal_action.py ..."""

from codegen import ReTr, U, Udagger

straight = ReTr(U(0, 0) * Udagger(1, 0)) + ReTr(U(0, 0) * Udagger(0, 1))
diagonal = ReTr(U(0, 0) * Udagger(1, 1)) + ReTr(U(0, 0) * Udagger(1, -1))

action = straight + diagonal / 4
