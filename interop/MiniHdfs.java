import java.io.BufferedReader;
import java.io.File;
import java.io.FileOutputStream;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.util.StringJoiner;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.BlockLocation;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.hdfs.MiniDFSNNTopology;

/**
 * Runs HDFS on loopback for hdfs_test.go, with two name nodes and two data nodes. It writes a
 * client's configuration into the given folder, and answers each line of its input until that ends.
 */
public class MiniHdfs {
  public static void main(String[] args) throws Exception {
    Configuration server = new Configuration();
    server.set("dfs.ha.tail-edits.period", "1s");
    MiniDFSCluster cluster = new MiniDFSCluster.Builder(server, new File(args[0], "data"))
        .nnTopology(MiniDFSNNTopology.simpleHATopology())
        .numDataNodes(2).hosts(new String[] {"north", "south"}).build();
    int active = 1;
    cluster.transitionToActive(active);

    Configuration client = new Configuration(false);
    client.set("fs.defaultFS", "hdfs://lake");
    client.set("dfs.nameservices", "lake");
    client.set("dfs.ha.namenodes.lake", "0,1");
    for (int i = 0; i < 2; i++) {
      client.set("dfs.namenode.rpc-address.lake." + i, "127.0.0.1:" + cluster.getNameNodePort(i));
    }
    client.set("dfs.blocksize", "1m");
    client.set("dfs.replication", "1");
    try (OutputStream file = new FileOutputStream(new File(args[0], "hdfs-site.xml"))) {
      client.writeXml(file);
    }
    System.out.println("ready");

    BufferedReader commands = new BufferedReader(new InputStreamReader(System.in));
    for (String command; (command = commands.readLine()) != null; ) {
      StringJoiner answer = new StringJoiner(" ");
      if (command.equals("failover")) {
        cluster.shutdownNameNode(active);
        active = 1 - active;
        cluster.transitionToActive(active);
      } else if (command.equals("stripe")) {
        cluster.getFileSystem(active).mkdirs(new Path("/striped"));
        cluster.getFileSystem(active).setErasureCodingPolicy(new Path("/striped"), "RS-6-3-1024k");
        cluster.getFileSystem(active).create(new Path("/striped/empty")).close();
      } else { // a file, whose blocks' hosts are wanted
        for (BlockLocation block : cluster.getFileSystem(active).getFileBlockLocations(new Path(command), 0, Long.MAX_VALUE / 2)) {
          answer.add(String.join(",", block.getHosts()));
        }
      }
      System.out.println(answer);
    }
    Runtime.getRuntime().halt(0);
  }
}
