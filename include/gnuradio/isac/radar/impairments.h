#pragma once

// The clean-up's passes over a frame. dsp/radar/impairments decides which of them a frame calls
// for.

#include <gnuradio/isac/radar/cpi/echo_grid.h>

namespace gr::isac
{

/// OFDM symbols as rows of `active` subcarriers, straight from the FFT of their windows.
struct Symbols {
    size_t count, active, fft_len;
    Sample* sent;
    Sample* received;
    Sample* residual;     ///< What the channel that was fitted so far leaves of `received`
    const float* weights; ///< Of each cell, from 0 to 1; or one row for all
    size_t weights_pitch;

    Sample* x(size_t m) const { return sent + m * active; }
    Sample* y(size_t m) const { return received + m * active; }
    Sample* r(size_t m) const { return residual + m * active; }
    const float* w(size_t m) const { return weights + m * weights_pitch; }
};

/// Fits the channel that is alike in all symbols, with a small gain of each symbol's own, and sets
/// the residual. Writes that channel, the mean power sent on each subcarrier, and the gains.
void fit_static(const Symbols& symbols, Sample* response, float* spectrum, Sample* gains);

/// Writes the residual's mean power in `bands` equal bands of each symbol, and its weighted mean
/// power on each subcarrier.
void measure_residual(const Symbols& symbols, size_t bands, float* tiles, float* subcarriers);

/// The delay bins of a channel. There are more than subcarriers, or its two band edges would mix,
/// and a model of a few bins would bias an echo's range.
inline size_t delay_count(size_t active)
{
    return fast_length(active + active / 4);
}

/// Adds the power of each symbol's residual channel, by delay, to `powers`.
void add_delay_powers(const Symbols& symbols, float regularisation, float* powers);

/// Delay bins of a channel that changes from symbol to symbol.
struct DelayBins {
    const int* bins;
    size_t count;
};

/// Estimates each symbol's channel in those bins, times `gains`, and takes it out of the residual.
/// Writes its `taps` [symbol, bin], and the power that it has in `tiles` [symbol, band].
void fit_moving(const Symbols& symbols, float regularisation, DelayBins bins, const float* gains,
                Sample* taps, size_t bands, float* tiles);

/// Subtracts the inter-carrier interference of taps that change at `slopes` [symbol, bin], in any
/// unit.
void subtract_doppler_spread(const Symbols& symbols, DelayBins bins, const Sample* slopes);

/// What a radio adds to the signal: an amplifier's terms, and the two IQ images.
struct Distortion {
    static constexpr size_t amplifier_terms = 4, receive_image = 4, transmit_image = 5, terms = 6;
};

/// Writes the weighted inner products [terms + 1][terms + 1] of the terms and what was received,
/// less all that a static channel could explain. `linear` gets each amplifier term's share along
/// what was sent. `power` is the mean of that in a cell.
void correlate_distortion(const Symbols& symbols, const Sample* response, float power,
                          std::complex<double>* gram, std::complex<double>* linear);

/// Adds the transmitter's terms to what was sent, and `linear` times that itself. Takes the
/// receiver's image out of what was received. Returns the gain that what was sent now has.
std::complex<double> apply_distortion(const Symbols& symbols, float power, const Sample* terms,
                                      Sample linear);

/// For each smoothing time, in samples and ascending: an unbiased estimate of the energy by which
/// `remove_phase_noise` would bring the symbols closer to the truth.
std::vector<double> phase_tracking_gains(const Symbols& symbols, const std::vector<double>& times);

/// Tracks the phase of the fitted channel within each symbol, and subtracts the inter-carrier
/// interference that it causes. The symbols' mean phases stay. Returns the phase's mean variance.
double remove_phase_noise(const Symbols& symbols, double time);

/// Writes the rows of an EchoGrid, each the weighted sum of `group` symbols. `correction`
/// multiplies the received subcarriers, and `rotations` the received symbols.
void form_grid(const Symbols& symbols, const Sample* correction, const Sample* rotations,
               size_t group, float* grid);

/// What one frame has taught about a radio whose faults are steady.
struct Compensation {
    const Sample* response; ///< The static channel
    const float* spectrum;  ///< The mean power sent on each subcarrier
    float power;            ///< These three are as for apply_distortion
    const Sample* terms;
    Sample linear;
    double time; ///< As for remove_phase_noise; 0 if there is none
};

/// Frames of `count` symbols each. An FFT window starts `advance` samples before its prefix ends.
struct FrameSamples {
    static constexpr size_t fft_len_step = 16, least_fft_len = 32;

    size_t frames, count, active, fft_len, cp_len, advance;
    const Sample *sent, *received;
};

/// From samples to the rows of an EchoGrid in one pass, each symbol while it is in the cache. The
/// rest is as for form_grid. `fft_len` must be a multiple of the step.
///
/// In place of a fit to the whole frame, the channel is tracked from symbol to symbol. Returns the
/// mean power that its prediction leaves in a cell of each frame, which shows whether the
/// compensation still holds.
std::vector<double> compensate(const FrameSamples& samples, const Compensation& compensation,
                               const Sample* correction, size_t group, float* grid);

/// The part of a Compensation that is the transmitter's amplifier, and so serves all antennas.
struct BurstCompensation {
    float power;
    const Sample* terms;
    Sample linear;
    bool aligns_phases; ///< Whether the symbols of a row are given their mean gain
};

/// One antenna's frames and static channel, and room for its rows and for a power for each frame.
struct BurstEchoes {
    const Sample *received, *response;
    float *grid, *powers;
};

/// As `compensate`, for frames of two symbols or more in which the channel stands still. What was
/// sent is transformed once for all antennas, and `frames.received` is not used.
///
/// The power is the variance of what is left in a cell by a fit of one gain to each subcarrier and
/// one to each symbol. It is NaN if nothing was sent.
void compensate_bursts(const FrameSamples& frames, const std::vector<BurstEchoes>& antennas,
                       const BurstCompensation& compensation, const Sample* correction,
                       size_t group);

/// A grid's static channel in two parts, and the gain that their sum has in each row.
struct StaticParts {
    const Sample* parts[2];
    const float* spectrum; ///< The grid's power on each subcarrier
    const Sample* common_gains;
};

/// Writes by how much each part's gain exceeds the common one [part, row]. Cells that hold targets
/// count less, and `taper` keeps those to a few bins.
void fit_static_gains(const EchoGrid& grid, const StaticParts& channel, const float* taper,
                      Sample* gains);

} // namespace gr::isac
