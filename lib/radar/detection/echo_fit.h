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
    bool is_tested = false;    ///< for being two points
    double pair_energy = 0;    ///< If it is one of two within a cell: that of their sum

    double disturbance = 0; ///< At most the energy by which others have moved it since its fit

    std::optional<Point> subtracted; ///< As it has been taken out of the observation
    double change = 0;               ///< At most the energy between that and `point`
};

/// The maximum-likelihood fit of point echoes to an observation, by Gauss-Newton steps.
///
/// Neighbours are fitted jointly, and the observation allows for all others, if only roughly. So
/// the caller subtracts the `changes` from it, refreshes it, and lets the fit `relax`: the minor
/// and the major cycle of the CLEAN algorithm.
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
    /// No two points are told apart that lie nearer.
    static constexpr double least_apart = 0.25;

    EchoFit(Observation& observation, const SearchSettings& settings);

    /// The noise power, which sets how closely the fit converges.
    double noise = 0;

    const std::vector<FittedEcho>& echoes() const { return echoes_; }

    /// Fits an echo to a peak of the map that passed `threshold`. Without room, only a companion.
    Outcome add(double delay, double doppler, double power, double threshold, bool has_room);

    /// Fits an echo to a peak below the threshold, and keeps it if it has that much energy.
    bool add_faint(double delay, double doppler, double least_energy);

    /// Whether that much energy is left there, right beside an echo that has been subtracted.
    bool is_misfit(double delay, double doppler, double threshold) const;

    /// Fits the echoes that were disturbed again, and drops those that fade. It stops once the
    /// observation's work has reached `budget`.
    void relax(double budget);

    /// Moves each echo to whichever of its high ambiguities fits best, now that more are known.
    void resolve_ambiguities(double budget);

    /// How far along delay and along Doppler an echo has aliases that noise could have favoured.
    std::pair<double, double> doubts(size_t index) const;

    /// Makes two points within a cell of each new echo that stands alone, if they explain more than
    /// noise would let them, and leave nothing else: a likelihood-ratio test of the model's order.
    void resolve_pairs(const Floor& floor);

    /// Whether an echo is one of such a pair, and nothing has shown beside them since.
    bool is_paired(size_t index) const;

    /// With what it shares with its neighbours.
    double own_energy(const FittedEcho& echo) const { return model_.energy(echo.point); }

    /// Makes an echo part of a body, as it was last subtracted. One that never was is dropped.
    void freeze(size_t index, double misfit);

    /// The largest change that waits to be subtracted.
    double largest_change() const;

    /// What to subtract, which the caller must do before it goes on. Changes of no
    /// more than `least` energy keep waiting.
    std::vector<Point> changes(double least);
    size_t count_changes(double least) const;

private:
    using Group = std::vector<size_t>;
    struct Summit {
        Position position;
        double energy;
    };

    Projection project(const Point& point, const Group& group) const;
    double energy_at(const Position& position) const;
    Summit summit(const Position& near, const Group& group, double least_energy) const;
    Position moved(const Position& from, const Ambiguity& by, double times) const;
    double outside(const Position& position) const;
    double undecided(double energy, double misfit) const;
    Position unambiguous(const Position& position, const Group& group, double least_level) const;
    PointModel::Step step_from(const Group& group, std::vector<Point>& points) const;
    bool runs_away(const Group& group, const PointModel::Step& step) const;
    bool fit(const Group& group);
    Group group_of(size_t index) const;
    void drop(size_t index);
    Group neighbours(size_t index) const;
    double rest_at(const Position& from, int across, int along) const;
    bool leaves_only_noise(const Position& middle, double level) const;
    bool is_clear_of_clutter(const Point& point) const;
    std::vector<Point> halves(size_t index, double level) const;
    void keep_apart(Point& a, Point& b) const;
    PointModel::Step descend(const Group& group, std::vector<Point>& points) const;
    void try_pair(Group group, double level);

    Observation& observation_;
    const SearchSettings& settings_;
    const PointModel model_;
    std::vector<FittedEcho> echoes_;
    std::vector<FittedEcho> dropped_; ///< Those that have yet to be put back
};

} // namespace gr::isac
