// A radio's way from the host to the antenna, and its async events.

#include "radio.h"

#include <algorithm>

namespace test_usrp
{
namespace
{

using Event = uhd::async_metadata_t;

constexpr double max_stall_s = 0.05;
/// From the radio core to the amplifier: samples in the DUC, if it interpolates, and then seconds.
/// The seconds are a guess, twice what UHD's source shows without the DAC.
constexpr Tick duc_len = 40;
constexpr double to_amplifier_s = 0.4e-6;

} // namespace

size_t Radio::send(const std::vector<const Sample*>& channels, size_t count,
                   const uhd::tx_metadata_t& metadata, double timeout)
{
    Lock lock(mutex_);
    if (count == 0) { // the sink stops
        feed_ = feed_ == Feed::running ? Feed::ended : feed_;
        timeline_->changed(&streams_);
        return 0;
    }
    tx_channels_ = channels.size();
    if (!metadata.has_time_spec)
        throw std::invalid_argument("the test USRP sends timed bursts only");
    if (metadata.start_of_burst && from_spec(metadata.time_spec) != burst_.start)
        begin_burst(from_spec(metadata.time_spec));
    for (size_t sent = 0; sent < count; sent += packet_len) {
        const size_t length = std::min(packet_len, count - sent);
        const bool is_last = metadata.end_of_burst && sent + length == count;
        if (burst_.fault == Fault::underflow && burst_.packets > 0 &&
            (is_last || random_() % 4 == 0))
            stall_host(burst_.next);
        const Tick ready = std::max(room_time(length), stalled_until_);
        raise(fed_until_, ready);
        if (!wait_for(lock, timeout, &buffered_, [&] { return ready; }))
            return sent;
        const bool is_last_but_one = metadata.end_of_burst && count - sent <= 2 * packet_len;
        if (burst_.fault == Fault::sequence_error && !is_last &&
            (burst_.packets || is_last_but_one))
            lose(length);
        else
            play(channels, sent, length, std::max(ready, host_time()), is_last);
        ++burst_.packets;
    }
    return count;
}

void Radio::begin_burst(Tick start)
{
    if (bursts_++ == 0)
        epoch_ = start;
    burst_ = {start, start};
    feed_ = Feed::running;
    held_since_ = Wall::time_point::max();
    if (!settings_.faults.empty() && bursts_ % settings_.fault_every == 0)
        burst_.fault = settings_.faults[faults_injected_++ % settings_.faults.size()];
    if (burst_.fault == Fault::late)
        stall_host(start);
    if (burst_.fault == Fault::overflow)
        overflows_.push_back(start + random_() % packet_len * tuning_.decimation);
}

void Radio::stall_host(Tick from)
{
    stalled_until_ = std::max<Tick>(stalled_until_, from + 1 + random_() % ticks(max_stall_s));
    burst_.fault = Fault::none;
}

/// When the buffer has room for that many more samples.
Tick Radio::room_time(size_t count)
{
    Tick time = 0;
    size_t held = buffered_len_;
    for (auto packet = buffered_.begin(); held + count > buffer_len_; ++packet) {
        time = packet->first;
        held -= packet->second;
    }
    return time;
}

/// The radio reads only the first time of a burst, so what follows a later packet leaves early.
void Radio::lose(size_t count)
{
    burst_.fault = Fault::none;
    burst_.lost = count;
    if (burst_.packets == 0)
        burst_.next += count * tuning_.decimation;
    report(std::max({link_free_, room_time(count), now()}), Event::EVENT_CODE_SEQ_ERROR);
}

/// Takes a packet over the link, through the buffer, and to the antenna if it is in time.
void Radio::play(const std::vector<const Sample*>& channels, size_t first, size_t count, Tick ready,
                 bool is_last)
{
    const size_t sharing = (channels.size() + settings_.links - 1) / settings_.links;
    const Tick arrival = link_free_ =
        std::max(link_free_, ready) + ticks(sharing * count / settings_.tx_link_rate);
    const size_t length = (count + cycle_ - 1) / cycle_ * cycle_;
    const Tick due = burst_.next, duration = length * tuning_.decimation;
    const Tick seen = std::max({arrival, radio_free_, now()});
    if (burst_.is_playing && seen > due)
        report(due, Event::EVENT_CODE_UNDERFLOW);
    burst_.is_playing = seen <= due && due % cycle_ == 0;
    burst_.next += duration;
    radio_free_ = std::max(due, seen) + duration;
    if (!burst_.is_playing)
        report(std::max(due, seen), Event::EVENT_CODE_TIME_ERROR);
    for (size_t c = 0; c < channels.size() && burst_.is_playing; ++c) {
        std::vector<Sample> words(channels[c] + first, channels[c] + first + count);
        words.resize(length);
        if (channels.size() > 1 && words == std::vector<Sample>(length))
            continue;
        for (size_t i = 0; i < count && tuning_.duc_shift != 0; ++i) {
            const Tick age = due - burst_.start + Tick(i) * tuning_.decimation;
            const double cycles = tuning_.duc_shift * age / settings_.clock_rate;
            words[i] *= Sample(std::polar(1.0, 2 * M_PI * cycles));
        }
        emit(due, std::move(words), c);
    }

    for (; buffered_len_ + count > buffer_len_; buffered_.pop_front())
        buffered_len_ -= buffered_.front().second;
    buffered_.emplace_back(radio_free_, count);
    buffered_len_ += count;
    if (is_last && burst_.is_playing) {
        switch_off_amplifier();
        report(burst_.next, Event::EVENT_CODE_BURST_ACK);
    }
    if (is_last)
        raise(fed_until_, radio_free_ + (burst_.lost + tail_len) * tuning_.decimation);
}

/// At the end of a burst, what is still on its way to the amplifier is lost.
void Radio::switch_off_amplifier()
{
    const Tick step = tuning_.decimation;
    const Tick off = burst_.next - ((step > 1 ? duc_len : 0) + ticks(to_amplifier_s) / step) * step;
    for (auto last = emissions_.rbegin(); last != emissions_.rend() && end_of(*last) > off; ++last)
        std::fill(last->samples.begin() + std::max<Tick>((off - last->start) / step, 0),
                  last->samples.end(), Sample());
}

void Radio::emit(Tick start, std::vector<Sample> samples, size_t channel)
{
    quantise(samples.data(), samples.size());
    if (radiated_.is_open()) {
        const Record record{start - epoch_, samples.size()};
        radiated_.write(reinterpret_cast<const char*>(&record), sizeof record);
        radiated_.write(reinterpret_cast<const char*>(samples.data()),
                        sizeof(Sample) * record.count);
        radiated_.flush();
    }
    Radio* peer = timeline_->peer_of(this);
    const Tick unread = from_true(std::min(first_unread(), peer ? peer->first_unread() : INFINITY));
    while (!emissions_.empty() &&
           end_of(emissions_.front()) + Air::reach * tuning_.decimation < unread)
        emissions_.pop_front();
    if (!emissions_.empty() && end_of(emissions_.back()) == start &&
        emissions_.back().channel == channel) {
        std::vector<Sample>& whole = emissions_.back().samples;
        whole.insert(whole.end(), samples.begin(), samples.end());
    } else {
        emissions_.push_back({start, std::move(samples), channel});
    }
    if (peer)
        for (const Emission& other : peer->emissions_) {
            const double before = peer->to_true(other.start) - to_true(end_of(emissions_.back()));
            const double behind = to_true(start) - peer->to_true(peer->end_of(other));
            peer->clearance_s_ = clearance_s_ = std::min(clearance_s_, std::max(before, behind));
        }
}

Tick Radio::end_of(const Emission& emission) const
{
    return emission.start + Tick(emission.samples.size()) * tuning_.decimation;
}

/// Each channel has its own event.
void Radio::report(Tick tick, EventCode code)
{
    const bool is_first = events_.empty() || tick < events_.begin()->first;
    for (size_t channel = 0; channel < tx_channels_; ++channel)
        events_.emplace(tick, std::pair(code, channel));
    if (is_first)
        timeline_->changed(&events_);
}

bool Radio::next_event(Event& event, double timeout)
{
    Lock lock(mutex_);
    event_in_hand_ = never;
    const auto next = [&] { return events_.empty() ? never : events_.begin()->first; };
    if (!wait_for(lock, timeout, &events_, next))
        return false;
    event_in_hand_ = events_.begin()->first;
    std::tie(event.event_code, event.channel) = events_.begin()->second;
    events_.erase(events_.begin());
    event.has_time_spec = event.event_code != Event::EVENT_CODE_SEQ_ERROR;
    event.time_spec = to_spec(event_in_hand_);
    return true;
}

} // namespace test_usrp
