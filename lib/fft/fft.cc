#include "vector_fft.h"

#include <fftw3.h>

#include <algorithm>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <stdexcept>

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

} // namespace

Fft::Fft(size_t length, Direction direction)
{
    if (length == 0 || length > size_t{std::numeric_limits<int>::max()})
        throw std::invalid_argument("an FFT needs from 1 to 2^31 - 1 points");
    transform_ = plan_vector_fft(length, direction);
    if (!transform_)
        transform_ = plan_fftw(length, direction);
}

std::shared_ptr<const Fft> planned(size_t length, Fft::Direction direction)
{
    constexpr size_t most_kept = 32;
    thread_local std::map<std::pair<size_t, Fft::Direction>, std::shared_ptr<const Fft>> plans;
    if (plans.size() > most_kept)
        plans.clear();
    auto& plan = plans[{length, direction}];
    if (!plan)
        plan = std::make_shared<const Fft>(length, direction);
    return plan;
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
