#include <gnuradio/isac/fft.h>
#include <gnuradio/isac/link/fec/viterbi.h>

#include <algorithm>

namespace gr::isac
{
namespace
{

constexpr size_t states = 64, half = states / 2, word_len = 16;

/// signs[p][s] is +1 where polynomial p gives a 1 on the way from state s to state 2 s.
using Signs = int16_t[2][half];

/// Takes up to word_len steps. Bit i of a choice tells which way a state was reached at step i.
/// Scores wrap around: only their differences count, and those stay small.
void advance(const Signs& signs, const uint8_t* soft, size_t steps, uint16_t* __restrict scores,
             uint16_t* __restrict choices)
{
    uint16_t even[half] = {}, odd[half] = {}, to_even[half], to_odd[half];
    for (size_t step = 0; step < steps; ++step, soft += 2) {
        const int16_t a = 2 * soft[0] - 255, b = 2 * soft[1] - 255;
        const uint16_t bit = 1 << step;
        for (size_t s = 0; s < half; ++s) {
            const uint16_t fit = signs[0][s] * a + signs[1][s] * b;
            const uint16_t low = scores[s], high = scores[s + half];
            const int16_t lead_0 = high - low - 2 * fit, lead_1 = high - low + 2 * fit;
            const uint16_t take_0 = -(lead_0 > 0), take_1 = -(lead_1 > 0);
            to_even[s] = low + fit + (lead_0 & take_0);
            to_odd[s] = low - fit + (lead_1 & take_1);
            even[s] |= bit & take_0;
            odd[s] |= bit & take_1;
        }
        for (size_t s = 0; s < half; ++s)
            scores[2 * s] = to_even[s], scores[2 * s + 1] = to_odd[s];
    }
    for (size_t s = 0; s < half; ++s)
        choices[2 * s] = even[s], choices[2 * s + 1] = odd[s];
}

} // namespace

void viterbi(std::array<unsigned, 2> polynomials, const uint8_t* soft, size_t count, uint8_t* bits)
{
    Signs signs;
    for (size_t p = 0; p < 2; ++p)
        for (size_t s = 0; s < half; ++s)
            signs[p][s] = 2 * __builtin_parity(2 * s & polynomials[p]) - 1;

    const size_t steps = count + viterbi_tail;
    Aligned<uint16_t> scores(states), choices((steps / word_len + 1) * states);
    scores[0] = 8192; // more than any other start could make up
    for (size_t first = 0; first < steps; first += word_len)
        advance(signs, soft + 2 * first, std::min(word_len, steps - first), scores.data(),
                &choices[first / word_len * states]);

    // A choice is the bit that leaves the register.
    for (size_t step = steps, state = 0; step-- > viterbi_tail;) {
        const size_t oldest = choices[step / word_len * states + state] >> step % word_len & 1;
        bits[step - viterbi_tail] = oldest;
        state = state / 2 + oldest * half;
    }
}

} // namespace gr::isac
