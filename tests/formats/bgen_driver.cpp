// Feeds the BGEN decoder from standard input, for the sanitizers. A request is the layout, the
// sample count, the byte count and the bytes; the reply is the fault, then the dosages.
#include <cstdio>

#include "host/bgen.h"

int main() {
  for (epi::Index request[3]; std::fread(request, 8, 3, stdin) == 3;) {
    // Buffers of the exact size, so that a single byte too many is caught.
    std::vector<std::uint8_t> bytes(request[2]);
    std::vector<float> dosages(request[1]);
    if (request[2] && std::fread(bytes.data(), request[2], 1, stdin) != 1) return 1;
    const float fault = float(epi::bgen::decode({bytes.data(), request[2]}, request[0], false,
                                                request[1], dosages.data()));
    std::fwrite(&fault, 4, 1, stdout);
    std::fwrite(dosages.data(), 4, dosages.size(), stdout);
  }
}
