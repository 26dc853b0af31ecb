// A UHD plug-in that stands in for an X410 under gr-uhd's own blocks. It opens no socket.
//
// UHD loads it from UHD_MODULE_PATH, and finds it by type=test_usrp. Its other arguments, where a
// list has its entries between slashes:
//
//   master_clock_rate    245.76e6
//   link_rate            Samples a second, each way: 308e6 for a 10 GbE lane, or ten times that for
//                        the 100 GbE of a 400 MHz image. The RJ45 port has 10e6
//   tx_link_rate         Less for the transmitter, as from a slow host
//   second_addr          Adds a second link, whatever its value
//   tx_step, rx_step     The synthesizers' steps, 4.7 Hz as on a B210. The DSP makes up the rest
//   real_time            1 lets the clock follow the wall's; see radio.h
//   targets              A list of range_m:velocity_mps:gain_db:azimuth_deg
//   walk_m, carrier      See air.h
//   leakage_db, noise_db -30 and -60
//   loop_delay           150.3 samples
//   faults, fault_every  A list of late, underflow, overflow and sequence_error; 20 bursts
//   radiate, listen      The file by which one radio hears another, one way
//   air, answers         The name by which two radios of a process hear each other; see radio.h
//   paths                By which this one hears the other: a list of length_m:gain_db, or of
//                        length_m:gain_db:departure_deg:arrival_deg
//   ppm                  The reference's error, which only the other radio notices
//   beamformers          usb, parallel, step, tmytek or rf_switch; see beamformers.h
//   settling_s           Theirs, 2e-6
//   pin_delay_s          See radio.h
//   gpio_src             DB1_RF0. With any other, the pins do not follow the bank GPIOB
//   seed                 0
//
// The motherboard's sensors tell the faults injected, the CPU time spent in the plug-in, the
// clearance between the two radios' emissions, and the command queue's reach. The bank USB stands
// for a cable to the beamformers: its OUT takes 256 times the receive beam plus the transmit beam.

#include "radio.h"

#include <uhd/device.hpp>
#include <uhd/rfnoc/actions.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

#include <atomic>
#include <ctime>
#include <sstream>

namespace test_usrp
{
namespace
{

const std::string type = "test_usrp";
const uhd::fs_path board = "/mboards/0";

/// Adds the CPU time that this thread spends during its life to `total_ns`.
struct Stopwatch {
    static long read()
    {
        timespec time;
        clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
        return time.tv_sec * 1'000'000'000L + time.tv_nsec;
    }
    ~Stopwatch() { total_ns += read() - start; }

    static inline std::atomic<long> total_ns = 0;
    const long start = read();
};

std::vector<std::string> split(const std::string& text, char separator)
{
    std::vector<std::string> parts;
    std::istringstream stream(text);
    for (std::string part; std::getline(stream, part, separator);)
        parts.push_back(part);
    return parts;
}

Settings settings_of(const uhd::device_addr_t& args)
{
    const std::map<std::string, Fault> kinds{{"late", Fault::late},
                                             {"underflow", Fault::underflow},
                                             {"overflow", Fault::overflow},
                                             {"sequence_error", Fault::sequence_error}};
    const std::map<std::string, Wiring> wirings{
        {"", Wiring::none},     {"usb", Wiring::usb},       {"parallel", Wiring::parallel},
        {"step", Wiring::step}, {"tmytek", Wiring::tmytek}, {"rf_switch", Wiring::rf_switch}};
    std::vector<Fault> faults;
    for (const std::string& name : split(args.get("faults", ""), '/'))
        faults.push_back(kinds.at(name));
    const double clock_rate = args.cast("master_clock_rate", 245.76e6);
    const double link_rate = args.cast("link_rate", clock_rate < 400e6 ? 308e6 : 3080e6);
    return {clock_rate,
            link_rate,
            args.cast("tx_link_rate", link_rate),
            args.has_key("second_addr") ? 2U : 1U,
            args.cast("real_time", 0) != 0,
            faults,
            args.cast("fault_every", 20L),
            args.get("radiate", ""),
            args.get("listen", ""),
            args.get("air", ""),
            args.cast("ppm", 0.0),
            args.cast("answers", 0) != 0,
            args.cast("seed", 0U),
            wirings.at(args.get("beamformers", "")),
            args.cast("settling_s", 2e-6),
            args.cast("pin_delay_s", 0.0)};
}

Scene scene_of(const uhd::device_addr_t& args)
{
    std::vector<Target> targets{{0, 0, args.cast("leakage_db", -30.0), 0}};
    for (const std::string& target : split(args.get("targets", ""), '/')) {
        const std::vector<std::string> fields = split(target, ':');
        const auto field = [&](size_t k) { return std::stod(fields.at(k)); };
        targets.push_back({field(0), field(1), field(2), field(3)});
    }
    std::vector<Path> paths;
    for (const std::string& path : split(args.get("paths", ""), '/')) {
        const std::vector<std::string> fields = split(path + ":0:0", ':');
        const auto field = [&](size_t k) { return std::stod(fields.at(k)); };
        paths.push_back({field(0), field(1), field(2), field(3)});
    }
    return {targets,
            paths,
            args.cast("walk_m", 1e6),
            args.cast("carrier", 0.0),
            args.cast("loop_delay", 150.3),
            args.cast("noise_db", -60.0),
            args.get("beamformers", "rf_switch") != "rf_switch"};
}

class Transmitter : public uhd::tx_streamer
{
public:
    Transmitter(std::shared_ptr<Radio> radio, size_t channels)
        : radio_(std::move(radio)), channels_(channels)
    {
    }

    size_t get_num_channels() const override { return channels_; }
    size_t get_max_num_samps() const override { return packet_len; }

    size_t send(const buffs_type& buffers, size_t count, const uhd::tx_metadata_t& metadata,
                double timeout) override
    {
        const Stopwatch stopwatch;
        std::vector<const Sample*> channels;
        for (size_t c = 0; c < channels_ && count; ++c)
            channels.push_back(static_cast<const Sample*>(buffers[c]));
        return radio_->send(channels, count, metadata, timeout);
    }

    bool recv_async_msg(uhd::async_metadata_t& event, double timeout) override
    {
        const Stopwatch stopwatch;
        return radio_->next_event(event, timeout);
    }

    /// An override in UHD 4.8, and unknown to 4.3. There is no RFNoC graph to post to.
    void post_output_action(const uhd::rfnoc::action_info::sptr&, size_t) {}

private:
    std::shared_ptr<Radio> radio_;
    size_t channels_;
};

class Receiver : public uhd::rx_streamer
{
public:
    Receiver(std::shared_ptr<Radio> radio, size_t channels)
        : radio_(std::move(radio)), channels_(channels)
    {
    }

    size_t get_num_channels() const override { return channels_; }
    size_t get_max_num_samps() const override { return packet_len; }

    size_t recv(const buffs_type& buffers, size_t count, uhd::rx_metadata_t& metadata,
                double timeout, bool one_packet) override
    {
        const Stopwatch stopwatch;
        std::vector<Sample*> channels;
        for (size_t c = 0; c < channels_; ++c)
            channels.push_back(static_cast<Sample*>(buffers[c]));
        return radio_->receive(channels, one_packet ? std::min(count, packet_len) : count, metadata,
                               timeout);
    }

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override
    {
        radio_->command(command, channels_);
    }

    /// As the transmitter's post_output_action.
    void post_input_action(const uhd::rfnoc::action_info::sptr&, size_t) {}

private:
    std::shared_ptr<Radio> radio_;
    size_t channels_;
};

/// The properties that multi_usrp reads and sets. Like an X410's, they are coerced in silence.
class Device : public uhd::device
{
public:
    explicit Device(const uhd::device_addr_t& args)
        : radio_(std::make_shared<Radio>(settings_of(args), scene_of(args))),
          clock_rate_(settings_of(args).clock_rate), random_(settings_of(args).seed)
    {
        _type = USRP;
        _tree = uhd::property_tree::make();
        add_board();
        add_pins(args.get("gpio_src", "DB1_RF0") == "DB1_RF0");
        for (size_t c = 0; c < max_channels; ++c) {
            add_channel("tx", c, transmitters_[c], args.cast("tx_step", 4.7));
            add_channel("rx", c, receivers_[c], args.cast("rx_step", 4.7));
        }
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& args) override
    {
        return std::make_shared<Receiver>(radio_, args.channels.size());
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& args) override
    {
        return std::make_shared<Transmitter>(radio_, args.channels.size());
    }

    bool recv_async_msg(uhd::async_metadata_t& event, double timeout) override
    {
        return radio_->next_event(event, timeout);
    }

private:
    struct Channel {
        double frequency = 0, dsp_frequency = 0, phase = 0, gain_db = 0;
    };

    template <class T>
    uhd::property<T>& add(const uhd::fs_path& path)
    {
        return _tree->create<T>(board / path);
    }

    void add_board()
    {
        using uhd::sensor_value_t, uhd::time_spec_t, uhd::usrp::subdev_spec_t;
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = type;
        _tree->create<std::string>("/name").set(type);
        add<std::string>("name").set(type);
        add<uhd::usrp::mboard_eeprom_t>("eeprom").set(eeprom);
        add<double>("tick_rate").set(clock_rate_);
        add<std::string>("clock_source/value").set("internal");
        add<subdev_spec_t>("tx_subdev_spec").set(subdev_spec_t("A:0 A:1 A:2 A:3"));
        add<subdev_spec_t>("rx_subdev_spec").set(subdev_spec_t("A:0 A:1 A:2 A:3"));
        add<int>("tx_codecs/A/gains");
        add<int>("rx_codecs/A/gains");
        add<time_spec_t>("time/now")
            .set_publisher([this] { return radio_->time(); })
            .add_coerced_subscriber([this](time_spec_t time) { radio_->set_time(time); });
        add<time_spec_t>("time/pps")
            .set_publisher([this] { return radio_->last_pps(); })
            .add_coerced_subscriber(
                [this](time_spec_t time) { radio_->set_time_at_next_pps(time); });
        add<sensor_value_t>("sensors/faults").set_publisher([this] {
            return sensor_value_t("faults", double(radio_->faults_injected()), "");
        });
        add<sensor_value_t>("sensors/clearance").set_publisher([this] {
            return sensor_value_t("clearance", radio_->clearance_s(), "s", "%.9f");
        });
        add<sensor_value_t>("sensors/queue_reach").set_publisher([this] {
            return sensor_value_t("queue_reach", radio_->queue_reach_s(), "s");
        });
        add<sensor_value_t>("sensors/cpu").set_publisher([] {
            return sensor_value_t("cpu", 1e-9 * Stopwatch::total_ns, "s");
        });
    }

    /// A line follows OUT only while it is an output that the radio's state does not control.
    void add_pins(bool is_source)
    {
        using Names = std::vector<std::string>;
        const std::string by_state = "GPIO"; // the legacy multi_usrp's name for a CTRL of 1
        auto& modes = add<Names>("gpio/GPIOB/CTRL").set(Names(32, by_state));
        auto& directions = add<Names>("gpio/GPIOB/DDR").set(Names(32, "INPUT"));
        add<uint32_t>("gpio/GPIOB/OUT")
            .set(0)
            .add_coerced_subscriber([=, &modes, &directions](uint32_t out) {
                const Names mode = modes.get(), direction = directions.get();
                levels_ = 0;
                for (size_t line = 0; line < 24 && is_source; ++line)
                    if (mode[line] != by_state && direction[line] == "OUTPUT")
                        levels_ |= out & 1U << line;
                radio_->write_pins(levels_);
            });
        add<uint32_t>("gpio/GPIOB/READBACK").set_publisher([this] { return levels_; });
        add<uint32_t>("gpio/USB/OUT").set(0).add_coerced_subscriber([this](uint32_t beams) {
            radio_->set_over_usb(beams % 256, beams / 256);
        });
        add<uhd::time_spec_t>("time/cmd").add_coerced_subscriber([this](uhd::time_spec_t time) {
            radio_->set_command_time(time);
        });
    }

    void add_channel(const std::string& side, size_t number, Channel& channel, double step)
    {
        using uhd::meta_range_t;
        const uhd::fs_path dsp = uhd::fs_path(side + "_dsps") / number;
        const uhd::fs_path front = uhd::fs_path("dboards/A/" + side + "_frontends") / number;
        const double max_decimation = clock_rate_ < 400e6 ? 255 : 1;
        const meta_range_t frequencies(1e6, 8e9), gains(0, 60, 1);
        add<meta_range_t>(dsp / "rate/range").set({clock_rate_ / max_decimation, clock_rate_});
        add<double>(dsp / "rate/value")
            .set_coercer([=](double rate) {
                decimation_ = std::clamp(std::round(clock_rate_ / rate), 1.0, max_decimation);
                retune();
                return clock_rate_ / decimation_;
            })
            .set(clock_rate_);
        const double reach = max_decimation > 1 ? clock_rate_ / 2 : 0;
        add<meta_range_t>(dsp / "freq/range").set({-reach, reach});
        add<double>(dsp / "freq/value")
            .set_coercer([=, &channel](double frequency) {
                channel.dsp_frequency = std::clamp(frequency, -reach, reach);
                retune();
                return channel.dsp_frequency;
            })
            .set(0);
        add<std::string>(front / "name").set(type);
        add<std::string>(front / "antenna/value").set(side == "tx" ? "TX/RX0" : "RX1");
        add<double>(front / "bandwidth/value").set(400e6);
        add<meta_range_t>(front / "freq/range").set(frequencies);
        add<double>(front / "freq/value")
            .set_coercer([=, &channel](double frequency) {
                channel.frequency = std::floor(frequencies.clip(frequency) / step) * step;
                channel.phase = std::uniform_real_distribution(0.0, 2 * M_PI)(random_);
                retune();
                return channel.frequency;
            })
            .set(1e9);
        add<meta_range_t>(front / "gains/all/range").set(gains);
        add<double>(front / "gains/all/value")
            .set_coercer([=, &channel](double gain_db) {
                const double most = side == "rx" && channel.frequency <= 500e6 ? 38 : 60;
                channel.gain_db = std::min(gains.clip(gain_db, true), most);
                retune();
                return channel.gain_db;
            })
            .set(0);
    }

    void retune()
    {
        const auto gain = [](const Channel& channel, double sign) {
            return Sample(std::polar(std::pow(10, channel.gain_db / 20), sign * channel.phase));
        };
        const Channel& tx = transmitters_[0]; // the others are taken to be tuned alike
        Tuning tuning{clock_rate_, decimation_, {}, tx.frequency, tx.dsp_frequency, {}, {}};
        for (size_t c = 0; c < max_channels; ++c) {
            tuning.tx_gains[c] = gain(transmitters_[c], 1);
            tuning.rx_gains[c] = gain(receivers_[c], -1);
            tuning.rx_frequencies[c] = receivers_[c].frequency - receivers_[c].dsp_frequency;
        }
        radio_->set_tuning(tuning);
    }

    std::shared_ptr<Radio> radio_;
    const double clock_rate_;
    std::mt19937 random_;
    Tick decimation_ = 1;
    uint32_t levels_ = 0;
    Channel transmitters_[max_channels], receivers_[max_channels];
};

/// Blocks share a device if this gives them the same address.
uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    return hint.get("type", "") == type ? uhd::device_addrs_t{hint} : uhd::device_addrs_t{};
}

} // namespace
} // namespace test_usrp

UHD_STATIC_BLOCK(register_test_usrp)
{
    const auto make = [](const uhd::device_addr_t& args) {
        return std::make_shared<test_usrp::Device>(args);
    };
    uhd::device::register_device(test_usrp::find, make, uhd::device::USRP);
}
