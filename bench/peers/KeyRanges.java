import java.io.IOException;
import java.io.RandomAccessFile;
import java.io.Serializable;
import java.util.Arrays;

/** Ranges of keys that hold about as many of a file's records each. */
record KeyRanges(byte[][] bounds) implements Serializable {
  static final int KEY_SIZE = 10;
  static final int RECORD_SIZE = 100;
  private static final int SAMPLES = 10_000;

  static KeyRanges sample(String path, int ranges) throws IOException {
    byte[][] keys = new byte[SAMPLES][KEY_SIZE];
    try (var file = new RandomAccessFile(path, "r")) {
      long records = file.length() / RECORD_SIZE;
      for (int i = 0; i < SAMPLES; i++) {
        file.seek(records * i / SAMPLES * RECORD_SIZE);
        file.readFully(keys[i]);
      }
    }
    Arrays.sort(keys, Arrays::compareUnsigned);
    byte[][] bounds = new byte[ranges - 1][];
    Arrays.setAll(bounds, i -> keys[SAMPLES * (i + 1) / ranges]);
    return new KeyRanges(bounds);
  }

  /** Returns the range of the key with which the bytes start. */
  int of(byte[] bytes) {
    int range = 0;
    while (range < bounds.length && Arrays.compareUnsigned(bytes, 0, KEY_SIZE, bounds[range], 0, KEY_SIZE) >= 0) {
      range++;
    }
    return range;
  }
}
