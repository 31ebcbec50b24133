import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;

/** Times a peer once the JIT is warm, and sums its answers for checking. One thread writes each field. */
final class Meter {
  static long warmEvents, read, warmAtNs, events, windows;
  static double distinct;

  static HllSketch newSketch() {
    return new HllSketch(14, TgtHllType.HLL_8);
  }

  static void eventRead() {
    if (++read == warmEvents) warmAtNs = System.nanoTime();
  }

  static void window(HllSketch sketch, long eventsInWindow) {
    windows++;
    events += eventsInWindow;
    distinct += sketch.getEstimate();
  }

  static void print(String version) {
    double rate = (read - warmEvents) / ((System.nanoTime() - warmAtNs) / 1e9);
    System.out.printf(
        "{\"rate\": %d, \"version\": \"%s\", \"answer\": {\"events\": %d, \"windows\": %d, \"distinct\": %d}}%n",
        Math.round(rate), version, events, windows, Math.round(distinct));
  }
}
