#pragma once

#include <cstddef>
#include <functional>

namespace gr::isac
{

/// Calls work(begin, end) for each run of `grain` items among `count`, in any order.
///
/// A second thread takes some of the runs, if it gets a processor in time. The caller never waits
/// for it to start, so little is lost on a busy machine. The runs are the same either way. Neither
/// thread ever spins, and ISAC_THREADS=1 in the environment does without the second.
void share(size_t count, size_t grain, const std::function<void(size_t begin, size_t end)>& work);

/// The grain for items of that many samples: long enough to be worth a thread's waking.
inline size_t grain_for(size_t samples)
{
    return 1 + 16384 / (samples + 1);
}

} // namespace gr::isac
