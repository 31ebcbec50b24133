import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;

/** One event, read with Jackson's streaming parser. Public fields make it a Flink POJO. */
public class View {
  private static final JsonFactory JSON = new JsonFactory();

  public long ts;
  public String item;
  public String viewer;

  static View parse(byte[] value) {
    View view = new View();
    try (JsonParser parser = JSON.createParser(value)) {
      parser.nextToken();
      for (String name; (name = parser.nextFieldName()) != null; ) {
        switch (name) {
          case "ts" -> view.ts = parser.nextLongValue(0);
          case "item" -> view.item = parser.nextTextValue();
          case "viewer" -> view.viewer = parser.nextTextValue();
          default -> parser.nextToken();
        }
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    return view;
  }
}
