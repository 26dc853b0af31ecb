#include "amplifier.h"

namespace gr::isac
{
namespace
{

using Row = Amplifier::Row;
using Vector = Row::Vector;

/// The outer taps of an equiripple half-band filter, which errs by 1% over 80% of the band.
constexpr std::array half_band{0.63001f, -0.19293f, 0.09722f, -0.05256f, 0.02723f, -0.01439f};
/// Rows that are filtered together, since they share most of their loads.
constexpr size_t run = 4;
constexpr size_t margin = half_band.size() + run, block = Row::size / 2;

/// Calls use(i, value) for one part of what lies halfway between rows i and i + 1.
template <class Use>
ISAC_INLINE void halfway(const Row* rows, size_t count, Vector Row::*part, Use use)
{
    for (size_t first = 0; first < count; first += run) {
        Vector sums[run];
        ISAC_UNROLL
        for (size_t step = 0; step < run * half_band.size(); ++step) {
            const size_t k = step / run, i = step % run;
            const Row* const row = rows + first + i;
            const Vector term = half_band[k] * ((row - k)->*part + (row + k + 1)->*part);
            sums[i] = k ? sums[i] + term : term;
        }
        ISAC_UNROLL
        for (size_t i = 0; i < run; ++i)
            use(first + i, sums[i]);
    }
}

/// Continues each stretch into its neighbours. The symbol is cyclic.
void wrap(Row* rows, size_t count)
{
    for (size_t k = 0; k < half_band.size(); ++k) {
        *(rows - 1 - k) = (rows + count - 1 - k)->rolled<1>();
        rows[count + k] = rows[k].rolled<-1>();
    }
}

} // namespace

Amplifier::Amplifier(size_t length, float per_power, const Polynomial& polynomial)
    : rows_(length / Row::size), per_power_(per_power), half_(polynomial),
      even_(rows_ + 2 * margin), odd_(even_.size())
{
    for (Sample& coefficient : half_)
        coefficient /= 2;
}

void Amplifier::operator()(const Sample* symbol, Sample* out)
{
    const size_t count = rows_;
    Row *const even = &even_[margin], *const odd = &odd_[margin];
    for (size_t next = 0; next < count; next += block) {
        const size_t first = std::min(next, count - block); // a last, short block overlaps
        Vector parts[Row::size];
        ISAC_UNROLL
        for (size_t lane = 0; lane < Row::size; ++lane)
            std::memcpy(&parts[lane], symbol + lane * count + first, sizeof(Vector));
        Row::transpose(parts);
        ISAC_UNROLL
        for (size_t i = 0; i < block; ++i)
            even[first + i] = {parts[2 * i], parts[2 * i + 1]};
    }

    wrap(even, count);
    halfway(even, count, &Row::re, [=](size_t i, Vector value) { odd[i].re = value; });
    halfway(even, count, &Row::im, [=](size_t i, Vector value) { odd[i].im = value; });
    const float per_power = per_power_;
    Polynomial half = half_;
    for (size_t i = 0; i < count; ++i)
        odd[i] = distorted(odd[i], per_power, half);
    half[0] += 1;
    for (size_t i = 0; i < count; ++i)
        even[i] = distorted(even[i], per_power, half);
    wrap(odd, count);
    halfway(odd - 1, count, &Row::re, [=](size_t i, Vector value) { even[i].re += value; });
    halfway(odd - 1, count, &Row::im, [=](size_t i, Vector value) { even[i].im += value; });

    for (size_t next = 0; next < count; next += block) {
        const size_t first = std::min(next, count - block);
        Vector parts[Row::size];
        ISAC_UNROLL
        for (size_t i = 0; i < block; ++i)
            parts[2 * i] = even[first + i].re, parts[2 * i + 1] = even[first + i].im;
        Row::transpose(parts);
        ISAC_UNROLL
        for (size_t lane = 0; lane < Row::size; ++lane)
            std::memcpy(static_cast<void*>(out + lane * count + first), &parts[lane],
                        sizeof(Vector));
    }
}

} // namespace gr::isac
