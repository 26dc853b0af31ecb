#pragma once

#include <chrono>
#include <condition_variable>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

namespace test_usrp
{

class Radio;
using Lock = std::unique_lock<std::mutex>;
using Wall = std::chrono::steady_clock;

/// The true time, in seconds, of the one or two radios on an air. Its mutex guards them all.
///
/// In real time it follows the wall's. Otherwise it goes as far as every radio's host allows.
class Timeline
{
public:
    /// That of the air with this name. Without a name, a radio is alone.
    static std::shared_ptr<Timeline> of(const std::string& air, bool real_time);

    explicit Timeline(bool real_time) : real_time_(real_time) {}

    void join(Radio* radio);
    void leave(Radio* radio);
    /// The other radio, or null.
    Radio* peer_of(const Radio* radio) const;

    /// Moves on as far as it may, and wakes those whose time has come.
    double now();
    /// Waits until it is `time`, until `deadline`, or until `topic` has changed.
    void wait(Lock& lock, double time, Wall::time_point deadline, const void* topic);
    void changed(const void* topic);

    std::mutex mutex;

private:
    struct Waiter {
        double time;
        const void* topic;
        std::condition_variable woken;
    };

    const bool real_time_;
    const Wall::time_point opened_ = Wall::now();
    double now_ = 0;
    std::vector<Radio*> radios_;
    std::list<Waiter> waiters_;
};

inline Wall::time_point after(Wall::time_point from, double seconds)
{
    return from + std::chrono::ceil<Wall::duration>(std::chrono::duration<double>(seconds));
}

} // namespace test_usrp
