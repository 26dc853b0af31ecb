#include <gnuradio/isac/link/preamble.h>
#include <gnuradio/isac/link/stream.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gr::isac
{
namespace
{

/// The phase of each bin against the next, as unit numbers; 0 where either is empty.
Aligned<Sample> phase_steps(const Aligned<Sample>& spectrum)
{
    Aligned<Sample> steps(spectrum.size());
    std::rotate_copy(spectrum.begin(), spectrum.begin() + 1, spectrum.end(), steps.begin());
    for (size_t i = 0; i < steps.size(); ++i) {
        const Sample step = spectrum[i] * std::conj(steps[i]);
        steps[i] = step / std::sqrt(squared(step) + 1e-30f);
    }
    return steps;
}

void multiply_by_conjugate(Aligned<Sample>& x, const Aligned<Sample>& other)
{
    for (size_t i = 0; i < x.size(); ++i)
        x[i] *= std::conj(other[i]);
}

Sample repetition(const Sample* x, size_t period, size_t length)
{
    Sample sum = 0;
    for (size_t i = 0; i < length; ++i)
        sum += std::conj(x[i]) * x[i + period];
    return sum;
}

} // namespace

Acquirer::Acquirer(size_t fft_len, size_t cp_len, const std::vector<Sample>& sync,
                   double least_match)
    : size_(fft_len), prefix_(cp_len), active_(sync.size()), least_match_(least_match),
      forward_(fft_len, Fft::forward), inverse_(fft_len, Fft::inverse), sync_(fft_len),
      loss_(fft_len)
{
    if (active_ < 2 || active_ > size_ || prefix_ == 0 || prefix_ > size_)
        throw std::invalid_argument("the active subcarriers and the prefix must fit in the FFT");
    for (size_t k = 0; k < active_; ++k)
        sync_[(size_ + k - active_ / 2) % size_] = sync[k];
    steps_ = phase_steps(sync_);
    forward_(steps_.data(), steps_.data());

    // What a path loses by its place in the window: interference outside the prefix, and a little
    // for being off centre, which keeps room for the clocks to drift.
    const double half = prefix_ / 2.0;
    for (size_t place = 0; place < size_; ++place) {
        const double off_centre = std::abs(std::remainder(place - half, double(size_)));
        loss_[place] = 2 * std::max(off_centre - half, 0.0) / size_ +
                       0.005 * std::pow(std::min(off_centre / half, 1.0), 2);
    }
    forward_(loss_.data(), loss_.data());
}

std::optional<Acquisition> Acquirer::acquire(const Sample* x) const
{
    Aligned<Sample> samples = tamed(x, span());
    const Sample* twice = samples.data() + size_ + prefix_;
    const auto [mean, power] = moments(twice, 2 * size_);
    if (!(power - std::norm(mean) > 1e-6 * power))
        return {};
    const double amplitude = std::sqrt(power - std::norm(mean));
    for (Sample& value : samples)
        value = (value - Sample(mean)) * float(1 / amplitude);

    const double angle = std::arg(repetition(twice, size_, size_));
    const Sample whole_turn = std::polar(1.0f, float(-angle));
    Aligned<Sample> spectrum = phase_ramp(-angle / size_, size_);
    Aligned<Sample> difference(size_);
    for (size_t i = 0; i < size_; ++i) {
        const Sample again = twice[i + size_] * whole_turn;
        difference[i] = spectrum[i] * (twice[i] - again);
        spectrum[i] *= twice[i] + again;
    }
    forward_(spectrum.data(), spectrum.data());
    const auto [shift, match] = whole_offset(spectrum);
    if (!(match > least_match_))
        return {};

    forward_(difference.data(), difference.data());
    const bool is_disturbed = has_interference(spectrum, difference, shift);
    std::rotate(spectrum.begin(), spectrum.begin() + (size_ + shift) % size_, spectrum.end());
    multiply_by_conjugate(spectrum, sync_);
    inverse_(spectrum.data(), spectrum.data());
    std::vector<float> profile(size_);
    std::transform(spectrum.begin(), spectrum.end(), profile.begin(), squared);
    const size_t strongest = std::max_element(profile.begin(), profile.end()) - profile.begin();

    // The preamble repeats, so this gives its start only modulo size_.
    const auto strength = [&](size_t at) {
        return squared(repetition(&samples[at], size_, size_ + 2 * prefix_));
    };
    const bool is_late =
        4 * strongest < size_ ||
        (4 * strongest < 3 * size_ && strength(size_ + strongest) > strength(strongest));
    return Acquisition{ptrdiff_t(strongest) - ptrdiff_t(is_late ? 0 : size_),
                       best_advance(profile, strongest),
                       shift + angle / two_pi,
                       amplitude,
                       match,
                       is_disturbed};
}

/// The steps in phase between neighbouring subcarriers hardly depend on the channel or the timing.
std::pair<ptrdiff_t, double> Acquirer::whole_offset(const Aligned<Sample>& spectrum) const
{
    Aligned<Sample> matches = phase_steps(spectrum);
    forward_(matches.data(), matches.data());
    multiply_by_conjugate(matches, steps_);
    inverse_(matches.data(), matches.data());
    const ptrdiff_t reach = size_ / 8;
    const auto at = [&](ptrdiff_t shift) { return squared(matches[shift + (shift < 0) * size_]); };
    ptrdiff_t best = 0;
    for (ptrdiff_t shift = -reach; shift <= reach; ++shift)
        best = at(shift) > at(best) ? shift : best;
    return {best, at(best) / (double(size_) * size_ * active_)};
}

/// The spectra are those of the two periods' sum and difference. A tone may be in either alone.
bool Acquirer::has_interference(const Aligned<Sample>& sum, const Aligned<Sample>& difference,
                                ptrdiff_t shift) const
{
    std::vector<float> powers(size_);
    for (size_t i = 0; i < size_; ++i)
        powers[i] = squared(sum[i]) + squared(difference[i]);
    const size_t lowest = (2 * size_ + shift - active_ / 2) % size_;
    std::rotate(powers.begin(), powers.begin() + lowest, powers.end());
    const float signal = std::reduce(powers.begin(), powers.begin() + active_) / active_;
    const float guard = std::reduce(powers.begin() + active_, powers.end());
    return guard > 1.5f * signal * (size_ - active_) ||
           *std::max_element(powers.begin(), powers.end()) > 6 * signal;
}

size_t Acquirer::best_advance(const std::vector<float>& profile, size_t strongest) const
{
    std::vector<float> sorted = profile;
    std::nth_element(sorted.begin(), sorted.begin() + size_ / 2, sorted.end());
    const float floor = std::min(10 * sorted[size_ / 2], profile[strongest]);
    Aligned<Sample> paths(size_), losses = loss_;
    std::rotate_copy(profile.begin(), profile.begin() + strongest, profile.end(), paths.begin());
    for (Sample& path : paths)
        path = path.real() >= floor ? path : 0;
    forward_(paths.data(), paths.data());
    multiply_by_conjugate(losses, paths);
    inverse_(losses.data(), losses.data());
    const auto first = losses.begin() + (prefix_ + 15) / 16;
    const auto last = losses.begin() + std::min(prefix_ + 1, size_);
    return std::min_element(first, last, [](Sample a, Sample b) { return a.real() < b.real(); }) -
           losses.begin();
}

} // namespace gr::isac
