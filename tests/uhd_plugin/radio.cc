#include "radio.h"

#include <algorithm>

namespace test_usrp
{
namespace
{

using Event = uhd::async_metadata_t;
using Received = uhd::rx_metadata_t;

constexpr double host_ahead_s = 1, max_stall_s = 0.05, max_event_age_s = 0.1, restart_s = 0.05;
constexpr auto file_poll = std::chrono::milliseconds(5);
/// What the host's socket holds, in samples.
constexpr Tick socket_len = 1 << 23;
/// What the FPGA holds for a receive channel: two packets of the largest size.
constexpr double receive_buffer_len = 4096;
/// From the radio core to the amplifier: samples in the DUC, if it interpolates, and then seconds.
/// The seconds are a guess, twice what UHD's source shows without the DAC.
constexpr size_t duc_len = 40;
constexpr double to_amplifier_s = 0.4e-6;
/// The clock runs on for this many samples after a burst, so that its echo can be received.
constexpr Tick tail_len = 2048;

/// Precedes each packet in the file between two radios.
struct Record {
    Tick start;
    size_t count;
};

} // namespace

Radio::Radio(Settings settings, Scene scene)
    : settings_(std::move(settings)), cycle_(settings_.clock_rate < 400e6 ? 2 : 4),
      buffer_len_(32768 * cycle_), air_(std::move(scene), settings_.seed), random_(settings_.seed),
      radiated_(settings_.radiate, std::ios::binary), heard_(settings_.listen, std::ios::binary)
{
}

// The clock

Tick Radio::from_spec(const uhd::time_spec_t& time) const
{
    return time.to_ticks(settings_.clock_rate) - offset_;
}

uhd::time_spec_t Radio::to_spec(Tick tick) const
{
    return uhd::time_spec_t::from_ticks(tick + offset_, settings_.clock_rate);
}

Tick Radio::now()
{
    if (settings_.real_time)
        return ticks(std::chrono::duration<double>(Wall::now() - opened_).count());
    const Tick read = streams_.empty() ? never : std::max(read_until_, streams_.front().next);
    const Tick unfetched =
        std::min(event_in_hand_, events_.empty() ? never : events_.begin()->first);
    return now_ = std::max(now_, std::min({fed_until_, read, unfetched + ticks(max_event_age_s)}));
}

Tick Radio::host_time()
{
    const Tick tick = now();
    if (settings_.real_time || feed_ == Feed::ended)
        return tick;
    return std::clamp(stalled_until_, tick - ticks(host_ahead_s), tick);
}

Tick Radio::next_pps()
{
    const Tick edge = (now() / ticks(1) + 1) * ticks(1);
    if (!settings_.real_time)
        now_ = stalled_until_ = edge;
    return edge;
}

void Radio::raise(Tick& horizon, Tick tick)
{
    if (tick > horizon) {
        horizon = tick;
        changed_.notify_all();
    }
}

bool Radio::wait_for(Lock& lock, double timeout, const std::function<Tick()>& time)
{
    const auto after = [](Wall::time_point from, double seconds) {
        return from + std::chrono::nanoseconds(std::llround(1e9 * seconds));
    };
    const Wall::time_point deadline = after(Wall::now(), timeout);
    for (Tick wanted; wanted = time(), now() < wanted;) {
        Wall::time_point wake = deadline;
        if (Wall::now() >= deadline)
            return false;
        if (settings_.real_time && wanted < never)
            wake = std::min(wake, after(opened_, wanted / settings_.clock_rate));
        if (heard_.is_open())
            wake = std::min(wake, Wall::now() + file_poll);
        changed_.wait_until(lock, wake);
    }
    return true;
}

uhd::time_spec_t Radio::time()
{
    const Lock lock(mutex_);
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
    tuning_ = tuning;
    if (heard_.is_open()) // the other radio is taken to be tuned alike
        tuning_.shifts = {};
}

long Radio::faults_injected()
{
    const Lock lock(mutex_);
    return faults_injected_;
}

// The transmitter

size_t Radio::send(const Sample* samples, size_t count, const uhd::tx_metadata_t& metadata,
                   double timeout)
{
    Lock lock(mutex_);
    if (count == 0) { // the sink stops
        feed_ = feed_ == Feed::running ? Feed::ended : feed_;
        changed_.notify_all();
        return 0;
    }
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
        if (!wait_for(lock, timeout, [&] { return ready; }))
            return sent;
        const bool is_last_but_one = metadata.end_of_burst && count - sent <= 2 * packet_len;
        if (burst_.fault == Fault::sequence_error && !is_last &&
            (burst_.packets || is_last_but_one))
            lose(length);
        else
            play(samples + sent, length, std::max(ready, host_time()), is_last);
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
void Radio::play(const Sample* samples, size_t count, Tick ready, bool is_last)
{
    const Tick arrival = link_free_ =
        std::max(link_free_, ready) + ticks(count / settings_.tx_link_rate);
    std::vector<Sample> words(samples, samples + count);
    words.resize((count + cycle_ - 1) / cycle_ * cycle_);
    const Tick due = burst_.next, duration = words.size() * tuning_.decimation;
    const Tick seen = std::max({arrival, radio_free_, now()});
    if (tuning_.duc_shift != 0)
        for (size_t i = 0; i < count; ++i) {
            const Tick age = due - burst_.start + Tick(i) * tuning_.decimation;
            const double cycles = tuning_.duc_shift * age / settings_.clock_rate;
            words[i] *= Sample(std::polar(1.0, 2 * M_PI * cycles));
        }
    if (burst_.is_playing && seen > due)
        report(due, Event::EVENT_CODE_UNDERFLOW);
    burst_.is_playing = seen <= due && due % cycle_ == 0;
    burst_.next += duration;
    radio_free_ = std::max(due, seen) + duration;
    if (burst_.is_playing)
        emit(due, std::move(words));
    else
        report(std::max(due, seen), Event::EVENT_CODE_TIME_ERROR);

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
    std::vector<Sample>& samples = emissions_.back().samples;
    const size_t lost =
        (tuning_.decimation > 1 ? duc_len : 0) + ticks(to_amplifier_s) / tuning_.decimation;
    std::fill(samples.end() - std::min(lost, samples.size()), samples.end(), Sample());
}

void Radio::emit(Tick start, std::vector<Sample> samples)
{
    quantise(samples.data(), samples.size());
    if (radiated_.is_open()) {
        const Record record{start - epoch_, samples.size()};
        radiated_.write(reinterpret_cast<const char*>(&record), sizeof record);
        radiated_.write(reinterpret_cast<const char*>(samples.data()),
                        sizeof(Sample) * record.count);
        radiated_.flush();
    }
    const auto end = [&](const Emission& e) {
        return e.start + Tick(e.samples.size()) * tuning_.decimation;
    };
    const Tick unread = std::min(now(), streams_.empty() ? never : streams_.front().next);
    while (!emissions_.empty() &&
           end(emissions_.front()) + Air::reach * tuning_.decimation < unread)
        emissions_.pop_front();
    if (emissions_.empty() || end(emissions_.back()) != start)
        emissions_.push_back({start, {}});
    std::vector<Sample>& whole = emissions_.back().samples;
    whole.insert(whole.end(), samples.begin(), samples.end());
}

void Radio::report(Tick tick, EventCode code)
{
    events_.emplace(tick, code);
    changed_.notify_all();
}

bool Radio::next_event(Event& event, double timeout)
{
    Lock lock(mutex_);
    event_in_hand_ = never;
    changed_.notify_all();
    if (!wait_for(lock, timeout, [&] { return events_.empty() ? never : events_.begin()->first; }))
        return false;
    std::tie(event_in_hand_, event.event_code) = *events_.begin();
    events_.erase(events_.begin());
    event.channel = 0;
    event.has_time_spec = event.event_code != Event::EVENT_CODE_SEQ_ERROR;
    event.time_spec = to_spec(event_in_hand_);
    return true;
}

// The receiver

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
    changed_.notify_all();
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
    wait_for(lock, timeout, wanted);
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
    if ((metadata.end_of_burst = stream.next == stream.end)) {
        streams_.pop_front();
        changed_.notify_all();
    }
    const Tuning tuning = tuning_;
    const Tick epoch = epoch_;
    lock.unlock();
    air_.receive(emissions, tuning, epoch, start, length, channels);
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
    changed_.notify_all();
}

/// The host waits in vain for the rest, and sends nothing meanwhile, so the clock must run on.
void Radio::abandon_stream(Tick tick)
{
    streams_.pop_front();
    if (!settings_.real_time)
        raise(fed_until_, stalled_until_ = tick + ticks(host_ahead_s));
}

/// Copies of the parts of the emissions that can be heard between two times.
std::vector<Emission> Radio::audible(Tick start, Tick end)
{
    std::vector<Emission> parts;
    for (const auto& [at, samples] : emissions_) {
        const Tick step = tuning_.decimation, count = samples.size();
        const Tick first = std::clamp<Tick>((start - at) / step - Air::reach, 0, count);
        const Tick last = std::clamp<Tick>((end - at) / step + 1, 0, count);
        if (first < last)
            parts.push_back({at + first * step, {samples.begin() + first, samples.begin() + last}});
    }
    return parts;
}

} // namespace test_usrp
