#pragma once

#include "point_model.h"

#include <optional>

namespace gr::isac
{

struct FittedEcho {
    Point point;
    double energy = 0;                               ///< less what clutter removal takes
    double delay_variance = 0, doppler_variance = 0; ///< over the noise power
    double least_energy = 0;                         ///< below this it has faded, and is dropped
    bool is_companion = false; ///< It showed only once a neighbour had been subtracted
    double misfit = 0;         ///< If above 0 it is part of a body, and is refined no further

    double disturbance = 0; ///< At most the energy by which others have moved it since its fit

    std::optional<Point> subtracted; ///< As it has been taken out of the range profiles
    double change = 0;               ///< At most the energy between that and `point`
};

/// The maximum-likelihood fit of point echoes to range profiles, by Gauss-Newton steps.
///
/// Neighbours are fitted jointly, and all others are allowed for by their point spread. That takes
/// the grid's power for a product of a spectrum and a history, which is only nearly true. So the
/// caller subtracts the `changes` from the grid, compresses what is left, and lets the fit `relax`:
/// the minor and the major cycle of the CLEAN algorithm.
class EchoFit
{
public:
    enum class Outcome {
        rejected, ///< Stronger echoes explain the peak
        added,
        companion, ///< It was added as one
        crowded,   ///< The peak belongs to something that a few distinct points do not explain
    };

    /// In cells: within this, a peak belongs to an echo, as its companion or as part of its body.
    static constexpr double vicinity = 3;

    EchoFit(const RangeProfiles& profiles, const PointModel& model);

    /// The noise power, which sets how closely the fit converges.
    double noise = 0;

    const std::vector<FittedEcho>& echoes() const { return echoes_; }
    /// The work done so far, in the unit of SearchSettings::budget.
    double work() const { return work_; }

    /// Fits an echo to a peak of the map that passed `threshold`. Without room, only a companion.
    Outcome add(double delay, double doppler, double power, double threshold, bool has_room);

    /// Fits an echo to a peak below the threshold, and keeps it if it has that much energy.
    bool add_faint(double delay, double doppler, double least_energy);

    /// Whether that much energy is left there, right beside an echo that has been subtracted.
    bool is_misfit(double delay, double doppler, double threshold) const;

    /// Fits the echoes that were disturbed again, and drops those that fade. It stops once its work
    /// has reached `budget`.
    void relax(double budget);

    /// Makes an echo part of a body, as it was last subtracted. One that never was is dropped.
    void freeze(size_t index, double misfit);

    /// The largest change that waits to be subtracted.
    double largest_change() const;

    /// What to subtract from the grid, which the caller must do before it goes on. Changes of no
    /// more than `least` energy keep waiting.
    std::vector<Reflection> changes(double least);
    size_t count_changes(double least) const;

private:
    using Group = std::vector<size_t>;

    Projection project(const Point& point, const Group& group) const;
    double energy_at(const Position& position) const;
    Position unambiguous(Position position) const;
    PointModel::Step step_from(const Group& group, std::vector<Point>& points) const;
    bool runs_away(const Group& group, const PointModel::Step& step) const;
    bool fit(const Group& group);
    Group group_of(size_t index) const;
    void drop(size_t index);

    const RangeProfiles& profiles_;
    const PointModel& model_;
    mutable double work_ = 0;
    std::vector<FittedEcho> echoes_;
    std::vector<FittedEcho> dropped_; ///< Those that have yet to be put back into the grid
};

} // namespace gr::isac
