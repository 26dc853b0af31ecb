#pragma once

#include "air.h"
#include "timeline.h"

#include <uhd/types/metadata.hpp>
#include <uhd/types/stream_cmd.hpp>

#include <deque>
#include <fstream>
#include <functional>
#include <limits>
#include <map>
#include <optional>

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
    std::string air;     ///< Two radios of a process hear each other if they give the same name.
    double ppm;          ///< How much too fast its reference runs.
    bool answers;        ///< Its host sends only in answer to what it has received.
    unsigned seed;
    Wiring wiring;
    double settling_s;  ///< The beamformers'.
    double pin_delay_s; ///< Makes every timed write that much late, as a faulty driver would.
};

/// The timing of an X410's radio: its clock, its transmit buffer and link, and its streams.
///
/// In real time the clock follows the wall's, and a slow host causes faults. Otherwise it waits for
/// the host: it goes no further than the transmitter has been fed, the receiver has been read and
/// the async events have been fetched. The host then reads it a second behind, so that no burst
/// seems too near to book, and only the stall of an injected fault shows it the true time.
///
/// Two radios on one air wait for both hosts. A host that answers may have nothing to send, so the
/// clocks wait for its bursts only once they have begun, and then only for a while.
class Radio
{
public:
    Radio(Settings settings, Scene scene);
    ~Radio();

    /// The true time up to which the host lets the clocks run from `time`. The timeline asks.
    double allowed_until(double time);

    uhd::time_spec_t time();
    void set_time(const uhd::time_spec_t& time);
    uhd::time_spec_t last_pps();
    void set_time_at_next_pps(const uhd::time_spec_t& time);
    void set_tuning(const Tuning& tuning);
    long faults_injected();
    /// The least time so far between an emission and one of the other radio; negative if they met.
    double clearance_s();

    /// 0 is none.
    void set_command_time(const uhd::time_spec_t& time);
    void write_pins(uint32_t levels);
    void set_over_usb(int tx, int rx);
    /// The longest that a write to the pins has held up the command queue, after the first burst.
    double queue_reach_s();

    size_t send(const std::vector<const Sample*>& channels, size_t count,
                const uhd::tx_metadata_t& metadata, double timeout);
    bool next_event(uhd::async_metadata_t& event, double timeout);

    void command(const uhd::stream_cmd_t& command, size_t channels);
    size_t receive(const std::vector<Sample*>& channels, size_t count, uhd::rx_metadata_t& metadata,
                   double timeout);

private:
    using EventCode = uhd::async_metadata_t::event_code_t;
    static constexpr Tick never = std::numeric_limits<Tick>::max() / 2;
    static constexpr double host_ahead_s = 1;
    /// The clock runs on for this many samples after a burst, so that its echo can be received.
    static constexpr Tick tail_len = 2048;

    /// The clock waits for bursts, unless the sink has stopped while the source goes on.
    enum class Feed { expected, running, ended };
    struct Burst {
        Tick start = -1, next = 0;  ///< When its first and its next sample are due.
        long packets = 0, lost = 0; ///< The packets that came, and the samples that did not.
        bool is_playing = false;
        Fault fault = Fault::none;
    };
    /// Precedes each packet in the file between two radios.
    struct Record {
        Tick start;
        size_t count;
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
    double to_true(Tick tick) const;
    Tick from_true(double time) const;
    Tick now();
    Tick host_time();
    Tick next_pps();
    void raise(Tick& horizon, Tick tick);
    bool wait_for(Lock& lock, double timeout, const void* topic, const std::function<Tick()>& time);

    void refuse_command_time() const;

    void begin_burst(Tick start);
    void stall_host(Tick from);
    Tick room_time(size_t count);
    void lose(size_t count);
    void play(const std::vector<const Sample*>& channels, size_t first, size_t count, Tick ready,
              bool is_last);
    void switch_off_amplifier();
    void emit(Tick start, std::vector<Sample> samples, size_t channel = 0);
    Tick end_of(const Emission& emission) const;
    void report(Tick tick, EventCode code);

    void listen();
    Tick next_overflow();
    void overflow(Tick tick);
    void abandon_stream(Tick tick);
    double first_unread();
    std::vector<Emission> audible(Tick start, Tick end) const;
    Visitor visitor(Tick start, Tick end) const;

    const Settings settings_;
    const Tick cycle_;        ///< The FPGA's clock counts this many ticks at a time.
    const size_t buffer_len_; ///< The transmitter's.
    const double true_rate_;  ///< Ticks in a true second.
    const std::shared_ptr<Timeline> timeline_;
    Air air_;
    std::mt19937_64 random_;
    std::mutex& mutex_;
    Tuning tuning_{};

    double origin_ = 0; ///< The true time of tick 0.
    Tick offset_ = 0;
    Tick fed_until_ = 0, read_until_ = 0, stalled_until_ = 0, event_in_hand_ = never;

    Feed feed_ = Feed::expected;
    Wall::time_point held_since_; ///< When the clock came to wait for an answer.
    double clearance_s_ = INFINITY;
    Burst burst_;
    long bursts_ = 0, faults_injected_ = 0;
    Tick epoch_ = 0, link_free_ = 0, radio_free_ = 0;
    std::deque<std::pair<Tick, size_t>> buffered_; ///< When each packet leaves, and its length.
    size_t buffered_len_ = 0;
    size_t tx_channels_ = 1;
    std::multimap<Tick, std::pair<EventCode, size_t>> events_; ///< With the channel.
    std::deque<Emission> emissions_;
    std::ofstream radiated_;
    std::ifstream heard_;

    std::deque<Stream> streams_;
    std::deque<Tick> overflows_;

    Beamformers beamformers_;
    std::optional<Tick> command_time_;
    std::deque<Tick> commands_; ///< When each that waits will run.
    Tick last_command_ = 0, queue_reach_ = 0;
};

} // namespace test_usrp
