#include "bodies.h"
#include "candidates.h"
#include "echo_fit.h"

#include <utility>

namespace gr::isac
{
namespace
{

constexpr size_t most_cycles = 8, most_boxes = 12, most_box_reflections = 48;
// In cells: a peak this near to a box belongs to it, and a box starts this wide around each echo.
constexpr double box_margin = 1.5, seed_margin = 0.75;
// The work of a major cycle for each cell of the grid, and of a box for each row and reflection.
constexpr double cycle_work = 90, box_work = 1500;
/// That of any cycle, however small the grid.
constexpr double least_cycle_work = 3e6;

class Search
{
public:
    Search(Residual& residual, const SearchSettings& settings)
        : residual_(residual), settings_(settings), candidates_(residual, settings),
          model_(residual.spectrum, residual.history,
                 {residual.weights.remove_static, residual.fits_doppler,
                  settings.migration_per_doppler, settings.migration_deviation}),
          fit_(residual.profiles, model_), cells_(double(residual.grid.rows * residual.grid.active))
    {
    }

    SearchResult run()
    {
        for (size_t cycle = 0;; ++cycle) {
            const PowerMap map{residual_.power, residual_.dopplers.count, residual_.delays.count,
                               true};
            fit_.noise = std::max(noise_power(map), residual_.least_noise);
            harmless_ = settings_.harmless_snr * fit_.noise;
            // Each cycle may fit with half of what is left, which keeps some for the next.
            const double share = fit_.work() + std::max(left(), 0.2 * settings_.budget) / 2;
            fit_.relax(share);
            examine(candidates_.clear(fit_.noise));
            fit_.relax(share);
            if (bodies_.empty() && fit_.largest_change() < harmless_) {
                examine_faint();
                break;
            }
            // The second look is always taken: only it shows what the strong echoes hide.
            const double next =
                least_cycle_work +
                cells_ * (cycle_work + double(bodies_.size() + fit_.count_changes(harmless_ / 30)));
            if (cycle + 1 == most_cycles || (cycle && next > left()))
                break;
            work_ += next;
            subtract_changes(harmless_ / 30, {});
            residual_.refresh();
        }
        SearchResult result{{}, fit_.noise, room_ < 0};
        for (const FittedEcho& e : fit_.echoes())
            result.echoes.push_back({e.point.amplitude, e.point.position, e.energy,
                                     e.delay_variance, e.doppler_variance, e.misfit});
        return result;
    }

    void write_remainder(float* out)
    {
        std::vector<Reflection> slow;
        for (const FittedEcho& echo : fit_.echoes())
            if (std::abs(echo.point.position.doppler) < settings_.slow && !echo.misfit)
                slow.push_back(
                    reflection(-echo.point.amplitude, echo.point.position, residual_.grid.rows));
        subtract_changes(0, slow);
        const EchoGrid& grid = residual_.grid;
        const size_t length = EchoGrid::planes * grid.active,
                     group = grid.rows / settings_.remainder_rows;
        std::fill_n(out, settings_.remainder_rows * length, 0);
        for (size_t m = 0; m < grid.rows; ++m) {
            float* sums = out + m / group * length;
            std::transform(sums, sums + length, grid.row(m), sums, std::plus());
        }
    }

private:
    double left() const { return settings_.budget - work_ - fit_.work(); }

    void subtract_changes(double least, std::vector<Reflection> all)
    {
        for (const auto& more : {fit_.changes(least), std::exchange(bodies_, {})})
            all.insert(all.end(), more.begin(), more.end());
        residual_.subtract(all);
    }

    /// Fits an echo or a box to each peak that is one.
    void examine(const std::vector<Candidate>& peaks)
    {
        using Outcome = EchoFit::Outcome;
        const size_t known = boxes_.size();
        room_ = long(settings_.limit);
        for (const FittedEcho& echo : fit_.echoes())
            room_ -= !echo.is_companion && residual_.delays.covers(echo.point.position.delay);
        for (const Candidate& peak : peaks) {
            // With the work used up, only the count of the targets is still wanted.
            if (lies_in_box(peak, known) || (room_ < 0 && left() < 0))
                continue;
            Outcome outcome = Outcome::crowded;
            if (peak.is_sideband && !fit_.is_misfit(peak.delay, peak.doppler, peak.threshold))
                continue;
            if (!peak.is_sideband && !lies_in_box(peak, 0))
                outcome =
                    fit_.add(peak.delay, peak.doppler, peak.power, peak.threshold, room_ >= 0);
            if (!residual_.delays.covers(peak.delay))
                continue;
            if (outcome == Outcome::crowded && boxes_.size() < known + most_boxes)
                enclose(peak, known);
            room_ -= outcome == Outcome::added;
        }
        for (size_t i = known; i < boxes_.size() && bodies_.size() < most_box_reflections; ++i)
            if (boxes_[i].energy > harmless_) {
                const std::vector<Reflection> reflections = fit_box(boxes_[i], residual_, model_);
                bodies_.insert(bodies_.end(), reflections.begin(), reflections.end());
                work_ += box_work * double(reflections.size() * residual_.grid.rows);
            }
    }

    void examine_faint()
    {
        for (const Candidate& peak :
             room_ < 0 ? std::vector<Candidate>() : candidates_.faint(fit_.noise))
            if (room_ >= 0 && !peak.is_sideband && !lies_in_box(peak, 0))
                room_ -= fit_.add_faint(peak.delay, peak.doppler, peak.threshold);
    }

    bool lies_in_box(const Candidate& peak, size_t first) const
    {
        return std::any_of(boxes_.begin() + first, boxes_.end(), [&](const Box& box) {
            return box.holds(peak.delay, peak.doppler, residual_, box_margin);
        });
    }

    /// Makes a body of a peak and the echoes around it. The boxes from `known` on are this cycle's.
    void enclose(const Candidate& peak, size_t known)
    {
        const Box point{{peak.delay, peak.delay}, {peak.doppler, peak.doppler}, 0};
        Box box = point;
        const auto include = [&](double delay, double doppler) {
            doppler = peak.doppler + residual_.in_doppler.fold(doppler - peak.doppler);
            box.delay.include(delay - seed_margin, delay + seed_margin);
            box.doppler.include(doppler - seed_margin, doppler + seed_margin);
        };
        include(peak.delay, peak.doppler);
        for (const FittedEcho& echo : fit_.echoes())
            if (const Position& at = echo.point.position;
                point.holds(at.delay, at.doppler, residual_, EchoFit::vicinity))
                include(at.delay, at.doppler);
        box = grown(box, residual_, fit_.noise);
        // What two boxes share would be subtracted twice. So they become one, or the new one waits.
        const auto touches = [&](const Box& other) {
            return other.energy && box.touches(other, residual_);
        };
        while (box.energy) {
            const auto other = std::find_if(boxes_.begin() + known, boxes_.end(), touches);
            if (other == boxes_.end())
                break;
            (box.absorb(*other, residual_) ? other->energy : box.energy) = 0;
        }
        boxes_.push_back(box);
        for (size_t index = fit_.echoes().size(); index--;)
            if (const Position at = fit_.echoes()[index].point.position;
                box.holds(at.delay, at.doppler, residual_, 0))
                fit_.freeze(index, box.misfit);
    }

    Residual& residual_;
    const SearchSettings& settings_;
    const Candidates candidates_;
    const PointModel model_;
    EchoFit fit_;
    const double cells_;
    double work_ = 0; ///< besides the fit's own
    double harmless_ = 0;
    long room_ = 0;
    std::vector<Box> boxes_;
    std::vector<Reflection> bodies_; ///< What is yet to be subtracted for the boxes
};

} // namespace

SearchResult search(const RangeDoppler& kernel, const float* grid,
                    const RangeDoppler::Weights& weights, const float* power,
                    const SearchSettings& settings, float* remainder)
{
    Residual residual(kernel, grid, weights, power);
    Search clean(residual, settings);
    const SearchResult result = clean.run();
    if (settings.remainder_rows)
        clean.write_remainder(remainder);
    return result;
}

} // namespace gr::isac
