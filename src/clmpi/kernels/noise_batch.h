// On the CPU, noise is drawn for a batch of consecutive sites before they are stepped. That fills
// the registers however short the rows are, and uses all four words of each Philox call.
#pragma once

#include "noise.h"

// The keys of all rounds, spread over the lanes once for a whole launch.
struct RoundKeys {
  Words of[10][2];

  explicit RoundKeys(const Noise& noise) {
    for (int round = 0; round < 10; ++round)
      for (int word = 0; word < 2; ++word) of[round][word] = broadcast<Words>(round_key(noise, round, word));
  }
};

KERNEL Words round_key(const RoundKeys& keys, int round, int word) { return keys.of[round][word]; }

class NoiseBatch {
 public:
  static constexpr Index SITES = 128, BLOCK = width<Floats>;

  // meanwhile(i) is called for i = 0, BLOCK / 2, BLOCK, ... as the work proceeds. Drawing needs no
  // memory, so this is the time to ask for some.
  template <class Meanwhile>
  MEMBER void fill(const RoundKeys& keys, Index step, int component, Index first, Index count, Meanwhile meanwhile) {
    begin = first & ~Index(1);
    const Index end = first + count - begin;
    Index offset = 0;
    for (; end - offset > 2 * BLOCK; offset += 4 * BLOCK) fill_blocks<4>(keys, step, component, offset, meanwhile);
    for (; end > offset; offset += 2 * BLOCK) fill_blocks<2>(keys, step, component, offset, meanwhile);
    store(re + offset, Floats{});  // for the lanes that overhang
    store(im + offset, Floats{});
  }

  MEMBER void add(const NoiseBatch& other, Index first, Index count) {
    for (Index i = 0; i < first + count - begin; i += BLOCK) {
      store(re + i, load<Floats>(re + i) + load<Floats>(other.re + i));
      store(im + i, load<Floats>(im + i) + load<Floats>(other.im + i));
    }
  }

  MEMBER Complex<Reals> at(Index site) const {
    return {load<Reals>(re + (site - begin)), load<Reals>(im + (site - begin))};
  }

  MEMBER Complex<Real> one_at(Index site) const { return {re[site - begin], im[site - begin]}; }

 private:
  alignas(64) float re[SITES + 5 * BLOCK], im[SITES + 5 * BLOCK];
  Index begin;

  // A block is one long chain of dependent operations, so several are interleaved.
  template <int BLOCKS, class Meanwhile>
  MEMBER void fill_blocks(const RoundKeys& keys, Index step, int component, Index offset, Meanwhile meanwhile) {
    PhiloxBlock block[BLOCKS];
    UNROLL for (int i = 0; i < BLOCKS; ++i) {
      meanwhile(offset + i * BLOCK / 2);
      const uint64_t pair = (begin + offset + i * BLOCK) >> 1;
      block[i] = random_words(keys, step, component, pair + lane_numbers<Words>());
    }
    UNROLL for (int i = 0; i < BLOCKS; ++i) {
      meanwhile(offset + (BLOCKS + i) * BLOCK / 2);
      const Words* word = block[i].word;
      const Complex<Floats> eta = gaussian(join_words(word[0], word[2]), join_words(word[1], word[3]));
      store(re + offset + i * BLOCK, eta.re);
      store(im + offset + i * BLOCK, eta.im);
    }
  }
};
