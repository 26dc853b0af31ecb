#pragma once

#include "air.h"

#include <uhd/types/metadata.hpp>
#include <uhd/types/stream_cmd.hpp>

#include <chrono>
#include <condition_variable>
#include <deque>
#include <fstream>
#include <functional>
#include <limits>
#include <map>
#include <mutex>

namespace test_usrp
{

constexpr size_t packet_len = 1996;

enum class Fault { none, late, underflow, overflow, sequence_error };

struct Settings {
    double clock_rate;
    double link_rate, tx_link_rate; ///< Samples a second, on each link.
    size_t links;                   ///< A channel stays on one of them.
    bool real_time;
    std::vector<Fault> faults; ///< These take turns, on one burst in `fault_every`.
    long fault_every;
    std::string radiate; ///< A file that takes all that leaves the antenna.
    std::string listen;  ///< Such a file of another radio, which takes the transmitter's place.
    unsigned seed;
};

/// The timing of an X410's radio: its clock, its transmit buffer and link, and its streams.
///
/// In real time the clock follows the wall's, and a slow host causes faults. Otherwise it waits for
/// the host: it goes no further than the transmitter has been fed, the receiver has been read and
/// the async events have been fetched. The host then reads it a second behind, so that no burst
/// seems too near to book, and only the stall of an injected fault shows it the true time.
class Radio
{
public:
    Radio(Settings settings, Scene scene);

    uhd::time_spec_t time();
    void set_time(const uhd::time_spec_t& time);
    uhd::time_spec_t last_pps();
    void set_time_at_next_pps(const uhd::time_spec_t& time);
    void set_tuning(const Tuning& tuning);
    long faults_injected();

    size_t send(const Sample* samples, size_t count, const uhd::tx_metadata_t& metadata,
                double timeout);
    bool next_event(uhd::async_metadata_t& event, double timeout);

    void command(const uhd::stream_cmd_t& command, size_t channels);
    size_t receive(const std::vector<Sample*>& channels, size_t count, uhd::rx_metadata_t& metadata,
                   double timeout);

private:
    using Lock = std::unique_lock<std::mutex>;
    using Wall = std::chrono::steady_clock;
    using EventCode = uhd::async_metadata_t::event_code_t;
    static constexpr Tick never = std::numeric_limits<Tick>::max() / 2;

    /// The clock waits for bursts, unless the sink has stopped while the source goes on.
    enum class Feed { expected, running, ended };
    struct Burst {
        Tick start = -1, next = 0;  ///< When its first and its next sample are due.
        long packets = 0, lost = 0; ///< The packets that came, and the samples that did not.
        bool is_playing = false;
        Fault fault = Fault::none;
    };
    struct Stream {
        Tick next, end;
        Tick link_lasts; ///< How long it can run before the link has fallen a buffer behind.
        Tick began;
        bool is_late;
    };

    Tick ticks(double seconds) const { return std::llround(seconds * settings_.clock_rate); }
    Tick from_spec(const uhd::time_spec_t& time) const;
    uhd::time_spec_t to_spec(Tick tick) const;
    Tick now();
    Tick host_time();
    Tick next_pps();
    void raise(Tick& horizon, Tick tick);
    bool wait_for(Lock& lock, double timeout, const std::function<Tick()>& time);

    void begin_burst(Tick start);
    void stall_host(Tick from);
    Tick room_time(size_t count);
    void lose(size_t count);
    void play(const Sample* samples, size_t count, Tick ready, bool is_last);
    void switch_off_amplifier();
    void emit(Tick start, std::vector<Sample> samples);
    void report(Tick tick, EventCode code);

    void listen();
    Tick next_overflow();
    void overflow(Tick tick);
    void abandon_stream(Tick tick);
    std::vector<Emission> audible(Tick start, Tick end);

    const Settings settings_;
    const Tick cycle_;        ///< The FPGA's clock counts this many ticks at a time.
    const size_t buffer_len_; ///< The transmitter's.
    const Wall::time_point opened_ = Wall::now();
    Air air_;
    std::mt19937_64 random_;
    std::mutex mutex_;
    std::condition_variable changed_;
    Tuning tuning_{};

    Tick now_ = 0, offset_ = 0;
    Tick fed_until_ = 0, read_until_ = 0, stalled_until_ = 0, event_in_hand_ = never;

    Feed feed_ = Feed::expected;
    Burst burst_;
    long bursts_ = 0, faults_injected_ = 0;
    Tick epoch_ = 0, link_free_ = 0, radio_free_ = 0;
    std::deque<std::pair<Tick, size_t>> buffered_; ///< When each packet leaves, and its length.
    size_t buffered_len_ = 0;
    std::multimap<Tick, EventCode> events_;
    std::deque<Emission> emissions_;
    std::ofstream radiated_;
    std::ifstream heard_;

    std::deque<Stream> streams_;
    std::deque<Tick> overflows_;
};

} // namespace test_usrp
