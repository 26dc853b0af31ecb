#include "normal_equations.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t tile = 4, vector = 8;
/// So many rows stay in the cache while the others pass.
constexpr size_t panel = 32;

size_t padded(size_t count, size_t unit)
{
    return (count + unit - 1) / unit * unit;
}

using Tile = std::array<std::array<double, tile>, tile>;

/// The products of four rows from `i` with four from `j`, over their first `count` columns.
Tile products(const Matrix& m, size_t i, size_t j, size_t count)
{
    const double *a = m[i], *b = m[i + 1], *c = m[i + 2], *d = m[i + 3];
    const double *w = m[j], *x = m[j + 1], *y = m[j + 2], *z = m[j + 3];
    double aw = 0, ax = 0, ay = 0, az = 0, bw = 0, bx = 0, by = 0, bz = 0;
    double cw = 0, cx = 0, cy = 0, cz = 0, dw = 0, dx = 0, dy = 0, dz = 0;
#pragma omp simd reduction(+ : aw, ax, ay, az, bw, bx, by, bz, cw, cx, cy, cz, dw, dx, dy, dz)
    for (size_t n = 0; n < count; ++n) {
        aw += a[n] * w[n], ax += a[n] * x[n], ay += a[n] * y[n], az += a[n] * z[n];
        bw += b[n] * w[n], bx += b[n] * x[n], by += b[n] * y[n], bz += b[n] * z[n];
        cw += c[n] * w[n], cx += c[n] * x[n], cy += c[n] * y[n], cz += c[n] * z[n];
        dw += d[n] * w[n], dx += d[n] * x[n], dy += d[n] * y[n], dz += d[n] * z[n];
    }
    return {{{aw, ax, ay, az}, {bw, bx, by, bz}, {cw, cx, cy, cz}, {dw, dx, dy, dz}}};
}

/// Calls visit(i, j) for each tile of a lower triangle, after those to its left and above it.
template <class Visit>
void each_tile(size_t size, Visit visit)
{
    for (size_t top = 0; top < size; top += panel)
        for (size_t j = 0; j < std::min(top + panel, size); j += tile)
            for (size_t i = std::max(top, j); i < std::min(top + panel, size); i += tile)
                visit(i, j);
}

} // namespace

Matrix::Matrix(size_t row_count, size_t column_count)
    : rows(row_count), columns(column_count), stride_(padded(columns, vector) | vector),
      values_(padded(rows, tile) * stride_)
{
}

double dot(const double* a, const double* b, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t n = 0; n < count; ++n)
        sum += a[n] * b[n];
    return sum;
}

void add_scaled(double factor, const double* x, size_t count, double* y)
{
    for (size_t n = 0; n < count; ++n)
        y[n] += factor * x[n];
}

NormalEquations::NormalEquations(size_t rows, size_t columns)
    : s(rows, columns), is_wide_(rows <= columns), transposed_(is_wide_ ? 0 : columns, rows),
      factor_(std::min(rows, columns), std::min(rows, columns))
{
}

void NormalEquations::factorise()
{
    for (size_t top = 0; !is_wide_ && top < s.rows; top += vector)
        for (size_t n = 0; n < s.columns; ++n)
            for (size_t row = top; row < std::min(top + vector, s.rows); ++row)
                transposed_[n][row] = s[row][n];

    const Matrix& wide = is_wide_ ? s : transposed_;
    each_tile(factor_.rows, [&](size_t i, size_t j) {
        const Tile gram = products(wide, i, j, padded(wide.columns, vector));
        const Tile known = products(factor_, i, j, j);
        for (size_t a = 0; a < tile; ++a) {
            double* const row = factor_[i + a] + j;
            for (size_t b = 0; b < tile && j + b <= i + a; ++b) {
                const double* const above = factor_[j + b] + j;
                double rest = gram[a][b] - known[a][b];
                for (size_t c = 0; c < b; ++c)
                    rest -= row[c] * above[c];
                // The diagonal is kept as its reciprocal, and raised by more than its rounding.
                row[b] = row == above ? 1 / std::sqrt(1 + std::abs(rest) + 4e-15 * gram[a][b])
                                      : rest * above[b];
            }
        }
    });
}

void NormalEquations::substitute(double* x) const
{
    for (size_t i = 0; i < factor_.rows; ++i)
        x[i] = (x[i] - dot(factor_[i], x, i)) * factor_[i][i];
    for (size_t i = factor_.rows; i-- > 0;) {
        x[i] *= factor_[i][i];
        add_scaled(-x[i], factor_[i], i, x);
    }
}

void NormalEquations::solve(double* x, double* sx) const
{
    if (!is_wide_)
        substitute(x);
    for (size_t row = 0; row < s.rows; ++row)
        sx[row] = dot(s[row], x, s.columns);
    if (is_wide_) { // the matrix inversion lemma
        substitute(sx);
        for (size_t row = 0; row < s.rows; ++row)
            add_scaled(-sx[row], s[row], s.columns, x);
    }
}

} // namespace gr::isac
