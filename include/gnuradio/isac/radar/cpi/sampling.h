#pragma once

#include <gnuradio/isac/fft.h>

#include <algorithm>

namespace gr::isac
{

/// Where a grid's subcarriers lie in its bandwidth, or its rows in its duration, from -1/2 to 1/2.
///
/// An echo d resolution cells along that axis has the phase -2 pi d x at the position x.
class Sampling
{
public:
    /// In even steps, with position 0 at the index `centre`, a whole or a half number.
    Sampling(size_t count, double centre);
    /// Anywhere. A map then spans that many resolution `cells`.
    Sampling(std::vector<double> positions, size_t cells);

    size_t size() const { return positions_.size(); }
    size_t cells() const { return cells_; }
    bool is_even() const { return is_even_; }
    double operator[](size_t i) const { return positions_[i]; }
    const std::vector<double>& positions() const { return positions_; }

private:
    std::vector<double> positions_;
    size_t cells_;
    bool is_even_;
};

/// The sums of values[i] exp(2 pi j x_i d), at distances d that put `length` bins into the cells of
/// a Sampling. It is an FFT if that is even, where a half `centre` counts as the next whole one.
/// Otherwise it is a non-uniform FFT, which is exact within single precision.
///
/// Any number of threads may share one object, each with a Workspace of its own.
class AxisTransform
{
public:
    /// It gives `count` bins, from bin `first` up.
    AxisTransform(const Sampling& sampling, size_t length, long first, size_t count);

    struct Workspace {
        explicit Workspace(const AxisTransform& of) : in(of.fft_len_) {}
        Aligned<Sample> in, values;
    };

    /// write(i, n, to) must write the `n` values from index i on. `upcoming` is as for Fft.
    template <class Write>
    void operator()(Write write, Workspace& room, Sample* bins,
                    const Sample* upcoming = nullptr) const
    {
        if (taps_.empty()) {
            const size_t below = size_ / 2;
            write(0, below, room.in.data() + fft_len_ - below);
            write(below, size_ - below, room.in.data());
        } else {
            room.values.resize(size_);
            write(0, size_, room.values.data());
        }
        finish(room, bins, upcoming);
    }

    /// The same for values that are at hand.
    Aligned<Sample> operator()(const Sample* values) const;

private:
    void finish(Workspace& room, Sample* bins, const Sample* upcoming) const;

    size_t size_, count_, fft_len_;
    std::shared_ptr<const BandFft> inverse_;
    std::vector<size_t> places_; ///< Where each value's taps start
    std::vector<Sample> taps_;
    std::vector<float> deconvolution_;
};

} // namespace gr::isac
