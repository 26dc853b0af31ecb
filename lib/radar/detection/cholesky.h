#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>

namespace gr::isac
{

/// Solves a small Hermitian system. It stays finite along a direction that the matrix leaves open.
template <class T, size_t capacity>
class Cholesky
{
public:
    using Vector = std::array<T, capacity>;
    using Matrix = std::array<Vector, capacity>;

    Cholesky(const Matrix& matrix, size_t size) : size_(size)
    {
        for (size_t i = 0; i < size; ++i)
            for (size_t j = 0; j <= i; ++j) {
                T rest = matrix[i][j];
                for (size_t k = 0; k < j; ++k)
                    rest -= lower_[i][k] * conjugate(lower_[j][k]);
                const double least = 1e-7 * std::abs(std::real(matrix[i][i])) + 1e-300;
                lower_[i][j] = j < i ? rest / std::real(lower_[j][j])
                                     : std::sqrt(std::max(std::abs(std::real(rest)), least));
            }
    }

    Vector solve(Vector x) const
    {
        for (size_t i = 0; i < size_; ++i) {
            for (size_t k = 0; k < i; ++k)
                x[i] -= lower_[i][k] * x[k];
            x[i] /= std::real(lower_[i][i]);
        }
        for (size_t i = size_; i--;) {
            for (size_t k = i + 1; k < size_; ++k)
                x[i] -= conjugate(lower_[k][i]) * x[k];
            x[i] /= std::real(lower_[i][i]);
        }
        return x;
    }

    /// Element (i, i) of the inverse.
    double inverse(size_t i) const
    {
        Vector unit{};
        unit[i] = 1;
        return std::real(solve(unit)[i]);
    }

private:
    static double conjugate(double x) { return x; }
    static std::complex<double> conjugate(std::complex<double> z) { return std::conj(z); }

    size_t size_;
    Matrix lower_;
};

} // namespace gr::isac
