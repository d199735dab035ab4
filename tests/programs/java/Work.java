import java.util.TreeMap;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import java.util.zip.Deflater;

public class Work {
    public static void main(String[] arguments) {
        for (int round = 1; round <= 3; round++) {
            var teams = IntStream.range(0, 30000 * round).parallel().boxed().collect(
                Collectors.groupingBy(id -> "team" + id * 31 % 997, TreeMap::new, Collectors.toList()));
            var deflater = new Deflater(1);
            deflater.setInput(teams.toString().getBytes());
            deflater.finish();
            System.out.println(teams.hashCode() + " " + deflater.deflate(new byte[1 << 20]));
            deflater.end();
            System.gc();
        }
    }
}
