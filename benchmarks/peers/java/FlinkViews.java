import java.time.Duration;
import org.apache.datasketches.hll.HllSketch;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.AggregateFunction;
import org.apache.flink.api.common.serialization.AbstractDeserializationSchema;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.runtime.util.EnvironmentInformation;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink;
import org.apache.flink.streaming.api.windowing.assigners.TumblingEventTimeWindows;

/** Distinct viewers per item and minute: heap state, object reuse, no checkpoints, no output. */
public class FlinkViews {
  public static class Window {
    HllSketch viewers = Meter.newSketch();
    long events;
  }

  static class Parse extends AbstractDeserializationSchema<View> {
    public View deserialize(byte[] value) {
      Meter.eventRead();
      return View.parse(value);
    }
  }

  static class Count implements AggregateFunction<View, Window, Long> {
    public Window createAccumulator() {
      return new Window();
    }

    public Window add(View view, Window window) {
      window.viewers.update(view.viewer);
      window.events++;
      return window;
    }

    public Long getResult(Window window) {
      Meter.window(window.viewers, window.events);
      return window.events;
    }

    public Window merge(Window first, Window second) {
      throw new UnsupportedOperationException("tumbling windows never merge");
    }
  }

  /** Arguments: broker, topic, events in all, events to warm up on. */
  public static void main(String[] args) throws Exception {
    Meter.warmEvents = Long.parseLong(args[3]);
    var flink = StreamExecutionEnvironment.createLocalEnvironment(1, new Configuration());
    flink.getConfig().enableObjectReuse();
    var source =
        KafkaSource.<View>builder()
            .setBootstrapServers(args[0])
            .setTopics(args[1])
            .setStartingOffsets(OffsetsInitializer.earliest())
            .setBounded(OffsetsInitializer.latest())
            .setProperty("max.poll.records", "10000")
            .setValueOnlyDeserializer(new Parse())
            .build();
    var watermarks =
        WatermarkStrategy.<View>forBoundedOutOfOrderness(Duration.ofSeconds(1))
            .withTimestampAssigner((view, recordTime) -> view.ts);
    flink
        .fromSource(source, watermarks, "views")
        .keyBy(view -> view.item)
        .window(TumblingEventTimeWindows.of(Duration.ofMinutes(1)))
        .aggregate(new Count())
        .sinkTo(new DiscardingSink<>());
    flink.execute();
    Meter.print(EnvironmentInformation.getVersion());
    System.exit(0);
  }
}
