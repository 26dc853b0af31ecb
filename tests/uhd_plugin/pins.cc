// A radio's GPIO lines, and the command queue in front of them.
//
// Where UHD would make its caller wait, with the GIL held, this throws: a test must not miss that.

#include "radio.h"

#include <algorithm>

namespace test_usrp
{
namespace
{

/// 512 words, of which a timed write takes five.
constexpr size_t queue_depth = 102;
/// What a command takes, when it need not wait, and an untimed one with its way from the host.
constexpr double command_s = 0.1e-6, untimed_s = 1e-6;

} // namespace

void Radio::set_command_time(const uhd::time_spec_t& time)
{
    const Lock lock(mutex_);
    command_time_ = time == 0.0 ? std::nullopt : std::optional(from_spec(time));
}

void Radio::refuse_command_time() const
{
    if (command_time_)
        throw std::runtime_error("a command time is set, so this would wait for it");
}

/// Commands run in order, and a late one at once.
void Radio::write_pins(uint32_t levels)
{
    const Lock lock(mutex_);
    const Tick present = now();
    while (!commands_.empty() && commands_.front() <= present)
        commands_.pop_front();
    if (commands_.size() == queue_depth)
        throw std::runtime_error("the command queue is full");
    const Tick due = command_time_ ? *command_time_ + ticks(settings_.pin_delay_s) : present;
    last_command_ =
        std::max({due, host_time(), last_command_ + ticks(command_time_ ? command_s : untimed_s)});
    if (command_time_ || !commands_.empty())
        commands_.push_back(last_command_);
    if (command_time_ && bursts_ > 1)
        queue_reach_ = std::max(queue_reach_, last_command_ - present);
    for (Pointing& end : beamformers_.ends)
        end.forget_until(from_true(first_unread()) - ticks(host_ahead_s));
    beamformers_.drive(last_command_, levels);
}

void Radio::set_over_usb(int tx, int rx)
{
    const Lock lock(mutex_);
    beamformers_.set_over_usb(now(), tx, rx);
}

double Radio::queue_reach_s()
{
    const Lock lock(mutex_);
    return queue_reach_ / settings_.clock_rate;
}

} // namespace test_usrp
