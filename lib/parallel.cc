#include <gnuradio/isac/parallel.h>

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdlib>
#include <exception>
#include <memory>
#include <mutex>
#include <string_view>
#include <thread>
#include <utility>

namespace gr::isac
{
namespace
{

/// Set while a thread works on a job that has two threads, which are enough.
thread_local bool is_sharing = false;

struct Job {
    const std::function<void(size_t, size_t)>& work;
    const size_t count, grain;
    std::atomic<size_t> next{0};
    std::exception_ptr errors[2]{};

    void run(int worker) noexcept
    {
        try {
            for (size_t begin; (begin = next.fetch_add(grain)) < count;)
                work(begin, std::min(begin + grain, count));
        } catch (...) {
            errors[worker] = std::current_exception();
        }
    }
};

/// The second thread of one calling thread. It is detached, so that the end of the process is never
/// kept waiting. A fork copies no threads, and may copy a held lock: a child does without.
class Helper
{
public:
    Helper() { std::thread(serve, state_).detach(); }

    ~Helper()
    {
        if (getpid() != process_)
            return;
        const std::lock_guard lock(state_->mutex);
        state_->is_dismissed = true;
        state_->changed.notify_one();
    }

    void run(Job& job)
    {
        if (getpid() != process_)
            return job.run(0);
        std::unique_lock lock(state_->mutex);
        state_->offered = &job;
        lock.unlock();
        state_->changed.notify_one();
        is_sharing = true;
        job.run(0);
        is_sharing = false;
        lock.lock();
        state_->offered = nullptr;
        state_->changed.wait(lock, [&] { return !state_->is_busy; });
    }

private:
    struct State {
        std::mutex mutex;
        std::condition_variable changed;
        Job* offered = nullptr;
        bool is_dismissed = false, is_busy = false;
    };

    static void serve(std::shared_ptr<State> state)
    {
        is_sharing = true;
        while (true) {
            std::unique_lock lock(state->mutex);
            state->changed.wait(lock, [&] { return state->offered || state->is_dismissed; });
            if (state->is_dismissed)
                return;
            Job& job = *std::exchange(state->offered, nullptr);
            state->is_busy = true;
            lock.unlock();
            job.run(1);
            lock.lock();
            state->is_busy = false;
            state->changed.notify_one();
        }
    }

    const pid_t process_ = getpid();
    std::shared_ptr<State> state_ = std::make_shared<State>();
};

} // namespace

void share(size_t count, size_t grain, const std::function<void(size_t, size_t)>& work)
{
    Job job{work, count, grain};
    static const bool is_alone = [] { // bindings/__init__.py refuses all values but 1 and 2
        const char* const threads = std::getenv("ISAC_THREADS");
        return threads && std::string_view(threads) == "1";
    }();
    if (count > grain && !is_sharing && !is_alone) {
        thread_local Helper helper;
        helper.run(job);
    } else {
        job.run(0);
    }
    for (const auto& error : job.errors)
        if (error)
            std::rethrow_exception(error);
}

} // namespace gr::isac
