#include <gnuradio/isac/parallel.h>

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace gr::isac
{
namespace
{

std::atomic<size_t> most_threads{1};

struct Job {
    const std::function<void(size_t, size_t)>& work;
    const size_t count, grain;
    size_t vacancies, helpers = 0; ///< Under the pool's lock
    std::atomic<size_t> next{0};
    std::atomic<bool> has_failed{false};
    std::exception_ptr error{};
    std::condition_variable left{};

    void run() noexcept
    {
        try {
            for (size_t begin; (begin = next.fetch_add(grain)) < count;)
                work(begin, std::min(begin + grain, count));
        } catch (...) {
            if (!has_failed.exchange(true))
                error = std::current_exception();
        }
    }
};

/// Its threads are started as jobs call for them. They are detached, and it is never destroyed, so
/// the end of the process is not kept waiting.
class Pool
{
public:
    void run(Job& job)
    {
        std::unique_lock lock(mutex_);
        jobs_.push_back(&job);
        const size_t wanted = job.vacancies, woken = std::min(wanted, idle_);
        for (size_t i = woken; i < wanted && threads_ + 1 < most_threads && start(); ++i)
            ++threads_;
        lock.unlock();
        for (size_t i = 0; i < woken; ++i)
            offered_.notify_one();
        job.run();
        lock.lock();
        jobs_.erase(std::find(jobs_.begin(), jobs_.end(), &job));
        job.left.wait(lock, [&] { return !job.helpers; });
    }

private:
    bool start()
    {
        try {
            std::thread(&Pool::serve, this).detach();
            return true;
        } catch (const std::system_error&) { // the callers can do without
            return false;
        }
    }

    void serve()
    {
        cpu_set_t all; // of the process, and not only those of the block that came first
        if (!sched_getaffinity(getpid(), sizeof all, &all))
            sched_setaffinity(0, sizeof all, &all);
        pthread_setname_np(pthread_self(), "isac_pool");
        const auto is_open = [](Job* job) { return job->vacancies && job->next < job->count; };
        std::unique_lock lock(mutex_);
        while (true) {
            const auto found = std::find_if(jobs_.begin(), jobs_.end(), is_open);
            if (found == jobs_.end()) {
                ++idle_, offered_.wait(lock), --idle_;
                continue;
            }
            Job& job = **found;
            --job.vacancies, ++job.helpers;
            lock.unlock();
            job.run();
            lock.lock();
            if (!--job.helpers)
                job.left.notify_one();
        }
    }

    std::mutex mutex_;
    std::condition_variable offered_;
    std::vector<Job*> jobs_;
    size_t threads_ = 0, idle_ = 0;
};

/// A fork copies no threads, and may copy a held lock. So a child starts with a new one.
Pool* pool = (pthread_atfork(nullptr, nullptr, [] { pool = new Pool; }), new Pool);

bool is_tied()
{
    cpu_set_t own;
    return !sched_getaffinity(0, sizeof own, &own) && CPU_COUNT(&own) == 1;
}

} // namespace

void set_threads(size_t count)
{
    most_threads = std::max<size_t>(count, 1);
}

void share(size_t count, size_t grain, const std::function<void(size_t, size_t)>& work)
{
    const size_t threads = std::min<size_t>((count + grain - 1) / grain, most_threads);
    Job job{work, count, grain, threads - 1};
    if (threads > 1 && !is_tied())
        pool->run(job);
    else
        job.run();
    if (job.error)
        std::rethrow_exception(job.error);
}

} // namespace gr::isac
