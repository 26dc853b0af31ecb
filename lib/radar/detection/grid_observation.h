#pragma once

#include "point_spread.h"
#include "range_profiles.h"

#include <gnuradio/isac/radar/cpi/range_doppler.h>

#include <map>

namespace gr::isac
{

/// A grid whose power is taken for the product of a spectrum and a history. Echoes then overlap as
/// two tables say. That is only nearly true, and the major cycles make up for it.
class GridObservation : public Observation
{
public:
    /// The `given` grid stays as it is. `given_power` is its map, or null.
    GridObservation(const RangeDoppler& kernel, const float* given,
                    const RangeDoppler::Weights& weights, const float* given_power,
                    double migration_per_doppler);

    void subtract(const std::vector<Point>& echoes) override;
    void refresh() override;
    Projection project(const Point& on, const std::vector<Point>& pending) override;
    Gram gram(const Point& on, const Point& other) override;
    void couple(Point& point) const override;
    bool reaches(double delay) const override { return profiles_.reaches(delay); }
    double spread(double delay, double doppler) const override;
    double sidelobe(double delay, double doppler) const override;
    std::vector<Candidate> beyond_map(double least) override;
    bool fit_body(const Span& delay, const Span& doppler) override;
    double cycle_work(size_t echoes) const override;

    /// Less what has been subtracted.
    const EchoGrid& grid() const { return grid_; }

protected:
    /// The first column of `gram`.
    virtual Projection overlap(const Point& on, const Point& other);
    /// All that is left in a box, by least squares along one axis after the other.
    virtual std::vector<Reflection> fit_box(const Span& delay, const Span& doppler) const;
    /// The channel that clutter removal takes.
    const Sample* removed() const { return removes_static ? response_.data() : zeros_.data(); }
    double cells() const { return double(grid_.rows * grid_.active); }

    const RangeDoppler& kernel_;
    const GridAxes& axes_;
    const RangeDoppler::Weights weights_;
    EchoGrid grid_;
    Aligned<Sample> response_;           ///< The channel that is alike in all rows
    const std::vector<double> spectrum_; ///< The power sent on each subcarrier

private:
    std::vector<double> fit_response();

    const std::vector<double> history_; ///< The power sent in each row
    const double total_, migration_per_doppler_;
    const PointSpread in_delay_, in_doppler_, shown_in_delay_, shown_in_doppler_;
    RangeProfiles profiles_;
    Aligned<Sample> zeros_;
    Scratch<float> cells_, map_;
    std::vector<Reflection> bodies_; ///< What is yet to be subtracted for the boxes
};

/// A grid with any pattern of holes. Each overlap takes a pass over its power, and is exact.
class PatternObservation : public GridObservation
{
public:
    using GridObservation::GridObservation;

    Gram gram(const Point& on, const Point& other) override;
    void couple(Point&) const override {}
    double spread(double delay, double doppler) const override;
    double sidelobe(double delay, double doppler) const override;

private:
    Projection overlap(const Point& on, const Point& other) override;
    std::vector<Reflection> fit_box(const Span& delay, const Span& doppler) const override;
    /// What `doppler_moments` gives, which is kept since most are asked for again.
    const Sample* moments(double doppler, double migration);

    std::map<std::pair<double, double>, Aligned<Sample>> moments_;
};

/// The power that was sent in each row.
std::vector<double> row_powers(const EchoGrid& grid);

} // namespace gr::isac
