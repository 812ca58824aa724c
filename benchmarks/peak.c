/* Independent multiply-adds on registers alone: the most that one core can do. */
typedef double vec __attribute__((vector_size(8 * LANES)));

double multiply_adds(long rounds, double factor, double addend) {
    vec chain[CHAINS], a = (vec){0} + factor, b = (vec){0} + addend;
    for (int i = 0; i < CHAINS; i++) chain[i] = b * (double)i;
    for (long n = 0; n < rounds; n++) {
#pragma GCC unroll 32
        for (int i = 0; i < CHAINS; i++) chain[i] = chain[i] * a + b;
    }
    double total = 0;
    for (int i = 0; i < CHAINS; i++)
        for (int lane = 0; lane < LANES; lane++) total += chain[i][lane];
    return total;
}
