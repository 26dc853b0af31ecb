#include <gnuradio/isac/rate.h>

#include <algorithm>
#include <cmath>

namespace gr::isac
{

Rate RateCurve::at(double snr) const
{
    if (is_gaussian())
        return {std::log1p(snr), 1 / (1 + snr), -1 / ((1 + snr) * (1 + snr))};
    const auto start = [this](size_t row) { return table[row * columns]; };
    if (snr >= start(rows - 1))
        return {table[(rows - 1) * columns + 1], 0, 0};
    snr = snr > 0 ? snr : 0;
    // No row is narrower than the first, so even rows need no search.
    size_t row = std::min(snr / start(1), rows - 2.);
    for (size_t low = 0; start(row) > snr;) {
        const size_t middle = (low + row + 1) / 2;
        if (start(middle) > snr)
            row = middle - 1;
        else
            low = middle;
    }
    const double *c = table + row * columns + 1, x = snr - start(row);
    return {c[0] + x * (c[1] + x * (c[2] / 2 + x * (c[3] * (1. / 3) + x * c[4] / 4))),
            c[1] + x * (c[2] + x * (c[3] + x * c[4])), c[2] + x * (2 * c[3] + x * 3 * c[4])};
}

} // namespace gr::isac
