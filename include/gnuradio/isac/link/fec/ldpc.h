#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::isac
{

/// The LDPC code of 5G NR (3GPP TS 38.212, 5.3.2), rate-matched from redundancy version 0
/// (5.4.2.1).
class Ldpc
{
public:
    /// A circulant of the parity-check matrix: check i of its row covers bit i + shift of `column`.
    struct Edge {
        uint16_t column, shift;
    };
    using Row = std::vector<Edge>;

    /// The base graph is the one that 7.2.2 picks. Beyond its lowest rate, coded bits repeat.
    Ldpc(size_t message_len, size_t coded_len);

    size_t message_len() const { return message_len_; }
    size_t coded_len() const { return coded_len_; }

    /// Both hold a bit in each byte.
    void encode(const uint8_t* message, uint8_t* coded) const;

private:
    friend class LdpcDecoder;

    /// Calls visit(place in the codeword, place among the coded bits, count) for each run sent.
    template <class Visit>
    void each_run(Visit visit) const
    {
        const size_t parity = message_columns_ * lifting_, end = columns() * lifting_;
        for (size_t done = 0; done < coded_len_;)
            for (const auto& [first, stop] :
                 {std::pair{2 * lifting_, message_len_}, {parity, end}}) {
                const size_t count = std::min(stop - first, coded_len_ - done);
                visit(first, done, count);
                done += count;
            }
    }

    size_t columns() const { return message_columns_ + rows_.size(); }

    size_t message_len_, coded_len_, message_columns_, lifting_;
    std::vector<Row> rows_; // those whose parity bits are sent
};

/// Layered belief propagation in 8 bits. Any number of threads may share one.
class LdpcDecoder
{
public:
    /// Where a row of the base graph finds its columns' beliefs, and where it leaves them.
    struct Layer {
        size_t degree;
        std::vector<uint32_t> reads;  ///< [vector of checks][edge]
        std::vector<uint32_t> writes; ///< [edge], less the last if no other row covers it
    };

    explicit LdpcDecoder(const Ldpc& code);

    const Ldpc& code() const { return code_; }

    /// Writes a bit to each byte of `message`, and returns whether it found a codeword.
    ///
    /// The log-likelihood ratio of a 1 is (soft - 127.5) `step`, in nats.
    bool decode(const uint8_t* soft, float step, uint8_t* message) const;

private:
    /// Where a column's beliefs begin, and with which of its bits.
    struct Place {
        size_t offset, rotation;
    };

    Ldpc code_;
    size_t beliefs_len_ = 0, messages_len_ = 0;
    std::vector<Place> places_; // between iterations
    std::vector<Layer> layers_, core_;
};

} // namespace gr::isac
