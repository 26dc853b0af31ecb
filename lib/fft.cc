#include <gnuradio/isac/fft.h>

#include <fftw3.h>

#include <algorithm>
#include <limits>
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

} // namespace

Fft::Fft(size_t length, Direction direction)
{
    if (length == 0 || length > size_t{std::numeric_limits<int>::max()})
        throw std::invalid_argument("an FFT needs from 1 to 2^31 - 1 points");

    // The planner is shared by the whole process, and GNU Radio's blocks plan too.
    static std::once_flag locked;
    std::call_once(locked, fftwf_make_planner_thread_safe);

    // An estimate reads only the arrays' alignment, so they need no more than one element.
    Aligned<Sample> in(1), out(1);
    plan_.reset(fftwf_plan_dft_1d(int(length), as_fftw(in.data()), as_fftw(out.data()), direction,
                                  FFTW_ESTIMATE),
                fftwf_destroy_plan);
    if (!plan_)
        throw std::runtime_error("FFTW could not plan the transform");
}

void Fft::operator()(const Sample* in, Sample* out) const
{
    fftwf_execute_dft(plan_.get(), as_fftw(in), as_fftw(out));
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
