#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// A dense matrix by rows, padded with zeros so that whole tiles and whole vectors fit.
class Matrix
{
public:
    Matrix(size_t row_count, size_t column_count);

    double* operator[](size_t row) { return values_.data() + row * stride_; }
    const double* operator[](size_t row) const { return values_.data() + row * stride_; }

    const size_t rows, columns;

private:
    size_t stride_;
    Aligned<double> values_;
};

double dot(const double* a, const double* b, size_t count);

/// y += factor x.
void add_scaled(double factor, const double* x, size_t count, double* y);

/// Solves (I + S'S) x = b, by the Cholesky factor of I + S'S or of I + SS', whichever is smaller.
class NormalEquations
{
public:
    NormalEquations(size_t rows, size_t columns);

    /// Call it after filling `s`.
    void factorise();

    /// Turns b into x, and writes Sx, which is more accurate than a product with x would be.
    void solve(double* x, double* sx) const;

    Matrix s;

private:
    void substitute(double* x) const;

    bool is_wide_;
    Matrix transposed_, factor_;
};

} // namespace gr::isac
