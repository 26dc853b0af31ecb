// A radio's way from the antennas to the host.

#include "radio.h"

#include <algorithm>

namespace test_usrp
{
namespace
{

using Received = uhd::rx_metadata_t;

constexpr double restart_s = 0.05;
/// What the host's socket holds, in samples.
constexpr Tick socket_len = 1 << 23;
/// What the FPGA holds for a receive channel: two packets of the largest size.
constexpr double receive_buffer_len = 4096;

} // namespace

void Radio::command(const uhd::stream_cmd_t& command, size_t channels)
{
    const Lock lock(mutex_);
    const Tick present = now() / cycle_ * cycle_;
    if (command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS) {
        streams_.clear();
        feed_ = Feed::expected;
        stalled_until_ = std::max(stalled_until_, fed_until_);
    } else {
        const Tick start =
            command.stream_now ? present : from_spec(command.time_spec) / cycle_ * cycle_;
        const bool is_endless =
            command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_START_CONTINUOUS;
        const Tick end = is_endless ? never : start + Tick(command.num_samps) * tuning_.decimation;
        const size_t sharing = (channels + settings_.links - 1) / settings_.links;
        const double excess =
            settings_.clock_rate / tuning_.decimation - settings_.link_rate / sharing;
        const Tick link_lasts = excess > 0 ? ticks(receive_buffer_len / excess) : never;
        streams_.push_back({start, end, link_lasts, start, start < present});
    }
    read_until_ = 0;
    timeline_->changed(&streams_);
}

size_t Radio::receive(const std::vector<Sample*>& channels, size_t count, Received& metadata,
                      double timeout)
{
    Lock lock(mutex_);
    const Tick step = tuning_.decimation;
    const auto wanted = [&] {
        if (streams_.empty())
            return never;
        const Stream& stream = streams_.front();
        const Tick end = std::min({stream.next + Tick(count) * step, stream.end, next_overflow()});
        raise(read_until_, end);
        if (feed_ == Feed::ended)
            raise(fed_until_, end);
        listen();
        return end;
    };
    wait_for(lock, timeout, &streams_, wanted);
    metadata.reset();
    metadata.error_code = Received::ERROR_CODE_TIMEOUT;
    if (streams_.empty() || now() < streams_.front().next)
        return 0;
    Stream& stream = streams_.front();
    const Tick start = stream.next;
    if (stream.is_late) {
        abandon_stream(now());
        metadata.error_code = Received::ERROR_CODE_LATE_COMMAND;
        return 0;
    }
    if (next_overflow() < start + step || now() - start > socket_len * step) {
        overflow(now());
        metadata.error_code = Received::ERROR_CODE_OVERFLOW;
        return 0;
    }
    const long length = (std::min(wanted(), now()) - start) / step;
    if (length == 0)
        return 0;
    metadata.error_code = Received::ERROR_CODE_NONE;
    metadata.has_time_spec = true;
    metadata.time_spec = to_spec(start);
    const std::vector<Emission> emissions = audible(start, stream.next += length * step);
    const Visitor other = visitor(start, stream.next);
    if ((metadata.end_of_burst = stream.next == stream.end)) {
        streams_.pop_front();
        timeline_->changed(&streams_);
    }
    const Capture capture{tuning_,
                          start,
                          length,
                          channels,
                          beamformers_.ends[0].since(start - Air::reach * step),
                          beamformers_.ends[1].since(start)};
    const Tick epoch = epoch_;
    lock.unlock();
    air_.receive(capture, emissions, epoch, other);
    return length;
}

/// Takes from the other radio's file what the receiver is waiting for, as far as it is written.
void Radio::listen()
{
    while (heard_.is_open() && fed_until_ < read_until_) {
        const auto place = heard_.tellg();
        Record record{};
        heard_.read(reinterpret_cast<char*>(&record), sizeof record);
        std::vector<Sample> samples(heard_ ? record.count : 0);
        if (!heard_.read(reinterpret_cast<char*>(samples.data()),
                         sizeof(Sample) * samples.size())) {
            heard_.clear();
            heard_.seekg(place);
            return;
        }
        if (bursts_++ == 0)
            epoch_ = now() + tail_len * tuning_.decimation;
        emit(fed_until_ = epoch_ + record.start, std::move(samples));
    }
}

Tick Radio::next_overflow()
{
    const Stream& stream = streams_.front();
    while (!overflows_.empty() && overflows_.front() < stream.next)
        overflows_.pop_front();
    return std::min(overflows_.empty() ? never : overflows_.front(),
                    stream.began + stream.link_lasts);
}

/// UHD restarts an endless stream on any cycle of the FPGA, whatever the decimation.
void Radio::overflow(Tick tick)
{
    Stream& stream = streams_.front();
    if (stream.end == never) {
        const Tick restart =
            tick + ticks(restart_s) + random_() % (packet_len * tuning_.decimation);
        stream.began = stream.next = restart / cycle_ * cycle_;
    } else {
        abandon_stream(tick);
    }
    timeline_->changed(&streams_);
}

/// The host waits in vain for the rest, and sends nothing meanwhile, so the clock must run on.
void Radio::abandon_stream(Tick tick)
{
    streams_.pop_front();
    if (!settings_.real_time)
        raise(fed_until_, stalled_until_ = tick + ticks(host_ahead_s));
}

/// The true time of the oldest sample that the host may still ask for.
double Radio::first_unread()
{
    return to_true(std::min(now(), streams_.empty() ? never : streams_.front().next));
}

/// Copies of the parts of the emissions that can be heard between two times.
std::vector<Emission> Radio::audible(Tick start, Tick end) const
{
    std::vector<Emission> parts;
    for (const auto& [at, samples, channel] : emissions_) {
        const Tick step = tuning_.decimation, count = samples.size();
        const Tick first = std::clamp<Tick>((start - at) / step - Air::reach, 0, count);
        const Tick last = std::clamp<Tick>((end - at) / step + 1, 0, count);
        if (first < last)
            parts.push_back(
                {at + first * step, {samples.begin() + first, samples.begin() + last}, channel});
    }
    return parts;
}

/// What the other radio sent between two of our times. It is not heard at another sample rate.
Visitor Radio::visitor(Tick start, Tick end) const
{
    const Radio* peer = timeline_->peer_of(this);
    if (!peer || peer->tuning_.clock_rate != tuning_.clock_rate ||
        peer->tuning_.decimation != tuning_.decimation)
        return {};
    const Tick first = peer->from_true(to_true(start));
    return {peer->tuning_, peer->true_rate_ / true_rate_ - 1,
            (peer->origin_ - origin_) * true_rate_,
            peer->audible(first, peer->from_true(to_true(end))),
            peer->beamformers_.ends[0].since(first - Air::reach * tuning_.decimation)};
}

} // namespace test_usrp
