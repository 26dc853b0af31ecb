#include "bodies.h"
#include "candidates.h"
#include "echo_fit.h"
#include "grid_observation.h"

namespace gr::isac
{
namespace
{

constexpr size_t most_cycles = 8, most_boxes = 12;
/// Without tables of the sidelobes: the echoes so far are fitted again before the search goes this
/// far below them, and after this many peaks that proved to be sidelobes a new map is cheaper.
constexpr double descent = 0.01;
constexpr size_t most_sidelobes = 6;
// In cells: a peak this near to a box belongs to it, and a box starts this wide around each echo.
constexpr double box_margin = 1.5, seed_margin = 0.75;
/// A floor that has risen by this factor since an earlier cycle is no chance.
constexpr double spoilt = 2;

class Search
{
public:
    /// Pairs within a cell are worth seeking only where tables make a fit cheap.
    Search(Observation& observation, const SearchSettings& settings, bool seeks_pairs)
        : observation_(observation), settings_(settings), seeks_pairs_(seeks_pairs),
          candidates_(observation, settings), fit_(observation, settings)
    {
    }

    SearchResult run()
    {
        double lowest = INFINITY;
        for (size_t cycle = 0;; ++cycle) {
            floor_ = floor_of_residual();
            fit_.noise = floor_.noise;
            lowest = std::min<double>(lowest, fit_.noise);
            harmless_ = settings_.harmless_snr * fit_.noise;
            // Each cycle may fit with half of what is left, which keeps some for the next.
            const double share = observation_.work + std::max(left(), 0.2 * settings_.budget) / 2;
            fit_.relax(share);
            fit_.resolve_ambiguities(share);
            resolve_pairs();
            const bool is_unsettled = examine(candidates_.clear(floor_), share);
            fit_.relax(share);
            if (!is_unsettled && fit_.largest_change() < harmless_) {
                resolve_pairs();
                examine_faint();
                resolve_pairs(); // two that cancel may have hidden each other from CFAR
                break;
            }
            // The second look is always taken: only it shows what the strong echoes hide.
            const double next = observation_.cycle_work(fit_.count_changes(harmless_ / 30));
            if (cycle + 1 == most_cycles || (cycle && next > left()))
                break;
            observation_.work += next;
            observation_.subtract(fit_.changes(harmless_ / 30));
            observation_.refresh();
        }
        // What a fit has added to the residual raises the thresholds, but it is not the radio's
        // noise.
        if (floor_.noise > spoilt * lowest)
            floor_.noise = lowest;
        SearchResult result{{}, floor_, room_ < 0};
        for (const FittedEcho& e : fit_.echoes()) {
            const auto [in_delay, in_doppler] = fit_.doubts(result.echoes.size());
            const bool is_paired = fit_.is_paired(result.echoes.size());
            result.echoes.push_back({e.point.amplitude, e.point.position,
                                     is_paired ? fit_.own_energy(e) : e.energy, e.delay_variance,
                                     e.doppler_variance, e.misfit, in_delay, in_doppler,
                                     is_paired ? e.pair_energy : 0});
        }
        return result;
    }

    /// Leaves the observation without all that was found, but for the points slower than that.
    void subtract_all_but(double slow)
    {
        std::vector<Point> changes = fit_.changes(0);
        for (const FittedEcho& echo : fit_.echoes())
            if (std::abs(echo.point.position.doppler) < slow && !echo.misfit)
                changes.push_back({-echo.point.amplitude, echo.point.position, {}});
        observation_.subtract(changes);
    }

private:
    double left() const { return settings_.budget - observation_.work; }

    /// Once the limit is reached, an echo may have neighbours that are not known.
    void resolve_pairs()
    {
        if (seeks_pairs_ && room_ >= 0 && left() > 0)
            fit_.resolve_pairs(floor_);
    }

    /// A box's fit has taken the noise out too, so its cells are left out.
    Floor floor_of_residual() const
    {
        const Observation& r = observation_;
        PowerMap map = r.map();
        if (!settings_.floor)
            return Floor(std::max(noise_power(map), r.least_noise));
        std::vector<float> cells;
        for (const Box& box : boxes_) {
            if (box.energy <= harmless_)
                continue;
            if (cells.empty())
                cells.assign(r.power, r.power + map.rows * map.columns), map.cells = cells.data();
            const long left = std::max(r.delays.index(box.delay.low - 1), 0L);
            const long right = std::min(r.delays.index(box.delay.high + 1), map.columns - 1);
            const long last = r.dopplers.index(box.doppler.high + 1);
            for (long row = r.dopplers.index(box.doppler.low - 1); row <= last; ++row)
                for (long column = left; column <= right; ++column)
                    cells[r.index(row, column)] = 0;
        }
        // In a small map the boxes may leave too little.
        const long unmeasured = std::count(cells.begin(), cells.end(), 0.f);
        return Floor(2 * unmeasured > long(cells.size()) ? r.map() : map, *settings_.floor,
                     r.least_noise);
    }

    /// Fits an echo or a box to each peak that is one. Returns whether that calls for a new map.
    bool examine(const std::vector<Candidate>& peaks, double share)
    {
        using Outcome = EchoFit::Outcome;
        const size_t known = boxes_.size();
        room_ = long(settings_.limit);
        for (const FittedEcho& echo : fit_.echoes())
            room_ -= !echo.is_companion && observation_.delays.covers(echo.point.position.delay);
        double unrelaxed = 0;
        size_t sidelobes = 0;
        bool has_added = false, is_unsettled = false;
        for (const Candidate& peak : peaks) {
            if (!settings_.pattern.is_separable) {
                if ((is_unsettled = has_added && sidelobes > most_sidelobes))
                    break;
                if (peak.power < descent * unrelaxed)
                    fit_.relax(share), unrelaxed = 0;
            }
            // With the work used up, only the count of the targets is still wanted.
            if (lies_in_box(peak, known) || (room_ < 0 && left() < 0))
                continue;
            Outcome outcome = Outcome::crowded;
            if (peak.is_sideband && !fit_.is_misfit(peak.delay, peak.doppler, peak.threshold))
                continue;
            if (!peak.is_sideband && !lies_in_box(peak, 0))
                outcome =
                    fit_.add(peak.delay, peak.doppler, peak.power, peak.threshold, room_ >= 0);
            sidelobes += outcome == Outcome::rejected;
            if (outcome == Outcome::added || outcome == Outcome::companion)
                has_added = true, unrelaxed = std::max(unrelaxed, peak.power);
            if (!observation_.delays.covers(peak.delay))
                continue;
            if (outcome == Outcome::crowded && boxes_.size() < known + most_boxes)
                enclose(peak, known);
            room_ -= outcome == Outcome::added;
        }
        for (size_t i = known; i < boxes_.size(); ++i)
            if (boxes_[i].energy > harmless_)
                is_unsettled |= observation_.fit_body(boxes_[i].delay, boxes_[i].doppler);
        return is_unsettled;
    }

    void examine_faint()
    {
        for (const Candidate& peak :
             room_ < 0 ? std::vector<Candidate>() : candidates_.faint(floor_))
            if (room_ >= 0 && !peak.is_sideband && !lies_in_box(peak, 0))
                room_ -= fit_.add_faint(peak.delay, peak.doppler, peak.threshold);
    }

    bool lies_in_box(const Candidate& peak, size_t first) const
    {
        return std::any_of(boxes_.begin() + first, boxes_.end(), [&](const Box& box) {
            return box.holds(peak.delay, peak.doppler, observation_.dopplers, box_margin);
        });
    }

    /// Makes a body of a peak and the echoes around it. The boxes from `known` on are this cycle's.
    void enclose(const Candidate& peak, size_t known)
    {
        const Box point{{peak.delay, peak.delay}, {peak.doppler, peak.doppler}, 0};
        Box box = point;
        const auto include = [&](double delay, double doppler) {
            doppler = peak.doppler + observation_.dopplers.fold(doppler - peak.doppler);
            box.delay.include(delay - seed_margin, delay + seed_margin);
            box.doppler.include(doppler - seed_margin, doppler + seed_margin);
        };
        include(peak.delay, peak.doppler);
        for (const FittedEcho& echo : fit_.echoes())
            if (const Position& at = echo.point.position;
                point.holds(at.delay, at.doppler, observation_.dopplers, EchoFit::vicinity))
                include(at.delay, at.doppler);
        box = grown(box, observation_, floor_);
        // What two boxes share would be subtracted twice. So they become one, or the new one waits.
        const auto touches = [&](const Box& other) {
            return other.energy && box.touches(other, observation_.dopplers);
        };
        while (box.energy) {
            const auto other = std::find_if(boxes_.begin() + known, boxes_.end(), touches);
            if (other == boxes_.end())
                break;
            (box.absorb(*other, observation_.dopplers) ? other->energy : box.energy) = 0;
        }
        boxes_.push_back(box);
        for (size_t index = fit_.echoes().size(); index--;)
            if (const Position at = fit_.echoes()[index].point.position;
                box.holds(at.delay, at.doppler, observation_.dopplers, 0))
                fit_.freeze(index, box.misfit);
    }

    Observation& observation_;
    const SearchSettings& settings_;
    const bool seeks_pairs_;
    const Candidates candidates_;
    EchoFit fit_;
    Floor floor_;
    double harmless_ = 0;
    long room_ = 0;
    std::vector<Box> boxes_;
};

} // namespace

SearchResult search(Observation& observation, const SearchSettings& settings)
{
    return Search(observation, settings, false).run();
}

SearchResult search_grid(const RangeDoppler& kernel, const float* grid,
                         const RangeDoppler::Weights& weights, const float* power,
                         const SearchSettings& settings, const Remainder& remainder)
{
    const double migration = settings.migration_per_doppler;
    const std::unique_ptr<GridObservation> observation =
        settings.pattern.is_separable
            ? std::make_unique<GridObservation>(kernel, grid, weights, power, migration)
            : std::make_unique<PatternObservation>(kernel, grid, weights, power, migration);
    Search clean(*observation, settings, settings.pattern.is_separable);
    const SearchResult result = clean.run();
    if (!remainder.rows)
        return result;
    clean.subtract_all_but(remainder.slow);
    const EchoGrid& left = observation->grid();
    const size_t length = EchoGrid::planes * left.active, group = left.rows / remainder.rows;
    std::fill_n(remainder.cells, remainder.rows * length, 0);
    for (size_t m = 0; m < left.rows; ++m) {
        float* sums = remainder.cells + m / group * length;
        std::transform(sums, sums + length, left.row(m), sums, std::plus());
    }
    return result;
}

} // namespace gr::isac
