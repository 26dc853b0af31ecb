#include "vector_fft.h"

#include <fftw3.h>

#include <algorithm>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <tuple>

namespace gr::isac
{
namespace
{

fftwf_complex* as_fftw(const Sample* samples)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<Sample*>(samples));
}

/// `buffer` if FFTW's plan can use it where it is, and otherwise `spare`.
Sample* usable(const Sample* buffer, bool is_free, size_t length, Aligned<Sample>& spare)
{
    if (is_free && fftwf_alignment_of(as_fftw(buffer)[0]) == 0)
        return const_cast<Sample*>(buffer);
    spare.resize(std::max(spare.size(), length));
    return spare.data();
}

Fft::Transform plan_fftw(size_t length, Fft::Direction direction)
{
    // The planner is shared by the whole process, and GNU Radio's blocks plan too.
    static std::once_flag locked;
    std::call_once(locked, fftwf_make_planner_thread_safe);

    // An estimate reads only the arrays' alignment, so they need no more than one element.
    Aligned<Sample> a(1), b(1);
    const std::shared_ptr<fftwf_plan_s> plan(fftwf_plan_dft_1d(int(length), as_fftw(a.data()),
                                                               as_fftw(b.data()), direction,
                                                               FFTW_ESTIMATE),
                                             fftwf_destroy_plan);
    if (!plan)
        throw std::runtime_error("FFTW could not plan the transform");

    return [plan, length](const Sample* in, Sample* out, const Sample*) {
        thread_local Aligned<Sample> spare_in, spare_out;
        Sample* const from = usable(in, in != out, length, spare_in);
        Sample* const to = usable(out, true, length, spare_out);
        if (from != in)
            std::copy_n(in, length, from);
        fftwf_execute_dft(plan.get(), as_fftw(from), as_fftw(to));
        if (to != out)
            std::copy_n(to, length, out);
    };
}

template <class Plan, class... Arguments>
std::shared_ptr<const Plan> kept(Arguments... arguments)
{
    constexpr size_t most_kept = 32;
    thread_local std::map<std::tuple<Arguments...>, std::shared_ptr<const Plan>> plans;
    if (plans.size() > most_kept)
        plans.clear();
    auto& plan = plans[{arguments...}];
    if (!plan)
        plan = std::make_shared<const Plan>(arguments...);
    return plan;
}

} // namespace

Fft::Fft(size_t length, Direction direction)
{
    if (length == 0 || length > size_t{std::numeric_limits<int>::max()})
        throw std::invalid_argument("an FFT needs from 1 to 2^31 - 1 points");
    transform_ = plan_vector_fft(length, direction);
    if (!transform_)
        transform_ = plan_fftw(length, direction);
}

BandFft::BandFft(size_t length, size_t first, size_t count)
    : transform_(plan_vector_band(length, first, count))
{
    if (transform_)
        return;
    transform_ = [=, all = planned(length, Fft::inverse)](const Sample* in, Sample* out,
                                                          const Sample* upcoming) {
        thread_local Aligned<Sample> bins;
        bins.resize(std::max(bins.size(), length));
        (*all)(in, bins.data(), upcoming);
        for (size_t done = 0, from = first; done < count; from = 0) {
            const size_t run = std::min(count - done, length - from);
            std::copy_n(bins.begin() + from, run, out + done);
            done += run;
        }
    };
}

ColumnFft::ColumnFft(size_t length, float gain)
    : length_(length), gain_(gain), one_(length, Fft::forward),
      all_(plan_vector_columns(length, gain))
{
}

void ColumnFft::operator()(const Sample* in, size_t pitch, size_t columns, Sample* out) const
{
    if (all_ && columns == width)
        return all_(in, pitch, out);
    for (size_t i = 0; i < length_; ++i)
        for (size_t column = 0; column < columns; ++column)
            out[column * length_ + i] = in[i * pitch + column] * gain_;
    for (Sample* row = out; row < out + columns * length_; row += length_) {
        one_(row, row);
        std::rotate(row, row + length_ - length_ / 2, row + length_);
    }
}

std::shared_ptr<const Fft> planned(size_t length, Fft::Direction direction)
{
    return kept<Fft>(length, direction);
}

std::shared_ptr<const BandFft> planned_band(size_t length, size_t first, size_t count)
{
    return kept<BandFft>(length, first, count);
}

size_t fast_length(size_t n)
{
    size_t best = std::numeric_limits<size_t>::max();
    for (size_t length : {1, 3, 5, 9}) {
        while (length < n)
            length *= 2;
        best = std::min(best, length);
    }
    return best;
}

} // namespace gr::isac
