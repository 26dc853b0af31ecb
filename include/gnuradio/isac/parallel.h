#pragma once

#include <cstddef>
#include <functional>

namespace gr::isac
{

/// Calls work(begin, end) for each run of `grain` items among `count`, in any order.
///
/// The threads of one pool take some of the runs, if they get a processor in time. The caller never
/// waits for one to start, so little is lost on a busy machine, and `work` may share its own work.
/// The runs are the same for any number of threads. No thread spins, and a caller that is tied to
/// one processor works alone.
void share(size_t count, size_t grain, const std::function<void(size_t begin, size_t end)>& work);

/// The most threads for one job, counting its caller. It is 1 until it is set.
void set_threads(size_t count);

/// The grain for items of that many samples: long enough to be worth a thread's waking.
inline size_t grain_for(size_t samples)
{
    return 1 + 16384 / (samples + 1);
}

} // namespace gr::isac
