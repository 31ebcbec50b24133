import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses what hosted services refuse, for the topics whose names begin with "strict-". */
public class StrictPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        if (!request.topic().startsWith("strict-")) return;
        request.configs().forEach((name, value) -> {
            boolean tooLarge = name.equals("max.message.bytes") && Long.parseLong(value) > 8 << 20;
            if (tooLarge || name.startsWith("segment.") || name.equals("min.insync.replicas")) {
                throw new PolicyViolationException(name + " cannot be " + value);
            }
        });
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
