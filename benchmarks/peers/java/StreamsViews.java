import java.nio.file.Files;
import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.UUID;
import java.util.concurrent.CountDownLatch;
import org.apache.datasketches.hll.HllSketch;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Repartitioned;

/**
 * Distinct viewers per item and minute, after a repartition. The sketches stay on the heap, since a
 * state store would serialize one for every event.
 */
public class StreamsViews {
  static class Window {
    HllSketch viewers = Meter.newSketch();
    long events;
  }

  /** Arguments: broker, topic, events in all, events to warm up on. */
  public static void main(String[] args) throws Exception {
    long total = Long.parseLong(args[2]);
    Meter.warmEvents = Long.parseLong(args[3]);
    Map<String, Window> windows = new HashMap<>();
    var done = new CountDownLatch(1);
    var builder = new StreamsBuilder();
    builder.stream(args[1], Consumed.with(Serdes.ByteArray(), Serdes.ByteArray()))
        .map(
            (key, value) -> {
              View view = View.parse(value);
              return KeyValue.pair(view.item + "@" + view.ts / 60_000, view.viewer);
            })
        .repartition(Repartitioned.with(Serdes.String(), Serdes.String()))
        .foreach(
            (key, viewer) -> {
              Window window = windows.computeIfAbsent(key, absent -> new Window());
              window.viewers.update(viewer);
              window.events++;
              Meter.eventRead();
              if (Meter.read == total) done.countDown();
            });
    var settings = new Properties();
    settings.put("application.id", "streams-" + UUID.randomUUID());
    settings.put("bootstrap.servers", args[0]);
    settings.put("state.dir", Files.createTempDirectory("streams").toString());
    settings.put("producer.batch.size", "262144");
    settings.put("consumer.max.poll.records", "10000");
    new KafkaStreams(builder.build(), settings).start();
    done.await();
    windows.values().forEach(window -> Meter.window(window.viewers, window.events));
    var about = new Properties();
    about.load(KafkaStreams.class.getResourceAsStream("/kafka/kafka-version.properties"));
    Meter.print(about.getProperty("version"));
    Runtime.getRuntime().halt(0);
  }
}
