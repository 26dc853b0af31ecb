#include "timeline.h"

#include "radio.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace test_usrp
{

std::shared_ptr<Timeline> Timeline::of(const std::string& air, bool real_time)
{
    static std::mutex guard;
    static std::map<std::string, std::weak_ptr<Timeline>> airs;
    const Lock lock(guard);
    std::shared_ptr<Timeline> timeline = air.empty() ? nullptr : airs[air].lock();
    if (!timeline)
        airs[air] = timeline = std::make_shared<Timeline>(real_time);
    if (timeline->real_time_ != real_time)
        throw std::invalid_argument("the test USRPs on one air must have the same real_time");
    return timeline;
}

void Timeline::join(Radio* radio)
{
    if (radios_.size() == 2)
        throw std::invalid_argument("an air takes two test USRPs");
    radios_.push_back(radio);
}

void Timeline::leave(Radio* radio)
{
    radios_.erase(std::find(radios_.begin(), radios_.end(), radio));
}

Radio* Timeline::peer_of(const Radio* radio) const
{
    return radios_.size() == 2 ? radios_[radios_[0] == radio] : nullptr;
}

double Timeline::now()
{
    if (real_time_)
        return std::chrono::duration<double>(Wall::now() - opened_).count();
    double allowed = INFINITY;
    for (Radio* radio : radios_)
        allowed = std::min(allowed, radio->allowed_until(now_));
    if (allowed > now_ && std::isfinite(allowed)) {
        now_ = allowed;
        for (Waiter& waiter : waiters_)
            if (waiter.time <= now_)
                waiter.woken.notify_one();
    }
    return now_;
}

void Timeline::wait(Lock& lock, double time, Wall::time_point deadline, const void* topic)
{
    if (real_time_ && std::isfinite(time))
        deadline = std::min(deadline, after(opened_, time));
    const auto waiter = waiters_.emplace(waiters_.end());
    waiter->time = time;
    waiter->topic = topic;
    waiter->woken.wait_until(lock, deadline);
    waiters_.erase(waiter);
}

void Timeline::changed(const void* topic)
{
    for (Waiter& waiter : waiters_)
        if (waiter.topic == topic)
            waiter.woken.notify_one();
    now();
}

} // namespace test_usrp
