// A radio's clock and settings.

#include "radio.h"

#include <algorithm>

namespace test_usrp
{
namespace
{

constexpr double max_event_age_s = 0.1;
/// A beamformer misses an edge that follows the last one sooner.
constexpr double shortest_pulse_s = 0.5e-6;
constexpr auto file_poll = std::chrono::milliseconds(5);
/// How long the clock waits for the next answer, by the wall's.
constexpr auto patience = std::chrono::milliseconds(300);

} // namespace

Radio::Radio(Settings settings, Scene scene)
    : settings_(std::move(settings)), cycle_(settings_.clock_rate < 400e6 ? 2 : 4),
      buffer_len_(32768 * cycle_), true_rate_(settings_.clock_rate * (1 + 1e-6 * settings_.ppm)),
      timeline_(Timeline::of(settings_.air, settings_.real_time)),
      air_(std::move(scene), settings_.seed), random_(settings_.seed), mutex_(timeline_->mutex),
      radiated_(settings_.radiate, std::ios::binary), heard_(settings_.listen, std::ios::binary),
      beamformers_(settings_.wiring, ticks(settings_.settling_s), ticks(shortest_pulse_s))
{
    const Lock lock(mutex_);
    origin_ = timeline_->now();
    timeline_->join(this);
}

Radio::~Radio()
{
    const Lock lock(mutex_);
    timeline_->leave(this);
}

Tick Radio::from_spec(const uhd::time_spec_t& time) const
{
    return time.to_ticks(settings_.clock_rate) - offset_;
}

uhd::time_spec_t Radio::to_spec(Tick tick) const
{
    return uhd::time_spec_t::from_ticks(tick + offset_, settings_.clock_rate);
}

double Radio::to_true(Tick tick) const
{
    return tick < never / 2 ? origin_ + tick / true_rate_ : INFINITY;
}

Tick Radio::from_true(double time) const
{
    return std::llround((time - origin_) * true_rate_);
}

double Radio::allowed_until(double time)
{
    if (settings_.answers && feed_ == Feed::running) {
        if (from_true(time) < fed_until_)
            held_since_ = Wall::time_point::max();
        else if (held_since_ = std::min(held_since_, Wall::now());
                 held_since_ + patience < Wall::now())
            feed_ = Feed::expected;
    }
    const Tick fed = settings_.answers && feed_ != Feed::running ? never : fed_until_;
    const Tick read = streams_.empty() ? never : std::max(read_until_, streams_.front().next);
    const Tick unfetched =
        std::min(event_in_hand_, events_.empty() ? never : events_.begin()->first);
    return to_true(std::min({fed, read, unfetched + ticks(max_event_age_s)}));
}

Tick Radio::now()
{
    return from_true(timeline_->now());
}

Tick Radio::host_time()
{
    const Tick tick = now();
    const bool is_awaited = settings_.answers ? feed_ == Feed::running : feed_ != Feed::ended;
    if (settings_.real_time || !is_awaited)
        return tick;
    return std::clamp(stalled_until_, tick - ticks(host_ahead_s), tick);
}

/// Unless in real time, this radio's clock jumps there. The other's does not.
Tick Radio::next_pps()
{
    const Tick edge = (now() / ticks(1) + 1) * ticks(1);
    if (!settings_.real_time) {
        origin_ = timeline_->now() - edge / true_rate_;
        stalled_until_ = edge;
    }
    return edge;
}

void Radio::raise(Tick& horizon, Tick tick)
{
    horizon = std::max(horizon, tick);
    timeline_->now();
}

/// Waits for a time that changes only with `topic`.
bool Radio::wait_for(Lock& lock, double timeout, const void* topic,
                     const std::function<Tick()>& time)
{
    const Wall::time_point deadline = after(Wall::now(), timeout);
    for (Tick wanted; wanted = time(), now() < wanted;) {
        if (Wall::now() >= deadline)
            return false;
        const Wall::time_point wake =
            heard_.is_open() ? std::min(deadline, Wall::now() + file_poll) : deadline;
        timeline_->wait(lock, to_true(wanted), wake, topic);
    }
    return true;
}

uhd::time_spec_t Radio::time()
{
    const Lock lock(mutex_);
    refuse_command_time();
    return to_spec(host_time() / cycle_ * cycle_);
}

void Radio::set_time(const uhd::time_spec_t& time)
{
    const Lock lock(mutex_);
    offset_ = time.to_ticks(settings_.clock_rate) - now() / cycle_ * cycle_;
}

uhd::time_spec_t Radio::last_pps()
{
    const Lock lock(mutex_);
    return to_spec(next_pps() - ticks(1));
}

void Radio::set_time_at_next_pps(const uhd::time_spec_t& time)
{
    const Lock lock(mutex_);
    offset_ = time.to_ticks(settings_.clock_rate) - next_pps();
}

void Radio::set_tuning(const Tuning& tuning)
{
    const Lock lock(mutex_);
    refuse_command_time();
    tuning_ = tuning;
    if (heard_.is_open()) // the other radio is taken to be tuned alike
        tuning_.tx_frequency = tuning_.rx_frequencies[0];
}

long Radio::faults_injected()
{
    const Lock lock(mutex_);
    return faults_injected_;
}

double Radio::clearance_s()
{
    const Lock lock(mutex_);
    return clearance_s_;
}

} // namespace test_usrp
