// Prints, as JSON, the instructions that PlantUML's own parser makes of the diagram on stdin.
import java.lang.reflect.Field;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import net.sourceforge.plantuml.SourceStringReader;

public class PlantUmlTree {
    static final Set<String> FIELDS = Set.of(
        "all", "list", "label", "labelTest", "labelPositive", "thens", "elseBranch", "branches",
        "forks", "splits", "repeatList", "test", "yes", "out", "backward", "startLabel", "killed",
        "spot", "specialOut", "inlinkRendering", "display");

    public static void main(String[] arguments) throws Exception {
        String source = new String(System.in.readAllBytes(), StandardCharsets.UTF_8);
        Object diagram = new SourceStringReader(source).getBlocks().get(0).getDiagram();
        Object instruction = field(field(diagram, "swinlanes"), "root");
        System.out.write(json(instruction).getBytes(StandardCharsets.UTF_8));
        System.out.flush();
    }

    static Object field(Object owner, String name) throws Exception {
        for (Class<?> type = owner.getClass(); type != null; type = type.getSuperclass()) {
            for (Field field : type.getDeclaredFields()) {
                if (field.getName().equals(name)) {
                    field.setAccessible(true);
                    return field.get(owner);
                }
            }
        }
        return null;
    }

    static String json(Object value) throws Exception {
        if (value == null || value instanceof Boolean) return String.valueOf(value);
        String kind = value.getClass().getSimpleName();
        List<String> parts = new ArrayList<>();
        if (kind.equals("Display")) return json(field(value, "displayData"));
        if (value instanceof List<?> items) {
            for (Object item : items) parts.add(json(item));
            return "[" + String.join(",", parts) + "]";
        }
        if (!kind.matches("Instruction.*|Branch|LinkRendering")) {
            return '"' + value.toString().replace("\\", "\\\\").replace("\"", "\\\"") + '"';
        }
        parts.add("\"kind\":\"" + kind.replace("Instruction", "") + '"');
        for (String name : FIELDS) parts.add('"' + name + "\":" + json(field(value, name)));
        return "{" + String.join(",", parts) + "}";
    }
}
