import java.math.BigDecimal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import java.sql.*;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.FutureTask;
import org.apache.hive.jdbc.HiveStatement;

/** Uses quern serve through Hive's JDBC driver. hiveserver_test.go gives the arguments. */
public class JdbcClient {
    static final String ENDLESS = "SELECT count(*) FROM million a CROSS JOIN million b WHERE a.n * b.n % 7 = 3";
    static String plain, secure, open, password;

    interface Check {
        void run(Connection connection) throws Exception;
    }

    public static void main(String[] args) throws Exception {
        plain = args[1];
        secure = args[2];
        open = args[3];
        password = Files.readString(Path.of(args[4])).strip();
        connect(plain, "default", password).createStatement().execute("CREATE DATABASE jdbc");
        try (Connection connection = connect(plain, "jdbc", password)) {
            List<Integer> counts = new ArrayList<>();
            for (String statement : Files.readString(Path.of(args[0])).split(";\n")) {
                counts.add(connection.createStatement().executeUpdate(statement));
            }
            same(counts, List.of(0, 1, 1, 0, 1_000_000));
            check("types", connection, JdbcClient::types);
            check("catalog", connection, JdbcClient::catalog);
            check("paging", connection, JdbcClient::paging);
            check("cancel", connection, JdbcClient::cancel);
            check("transports", connection, unused -> transports(Path.of(args[5])));
            check("crowd", connection, unused -> crowd());
        }
    }

    static void check(String name, Connection connection, Check check) throws Exception {
        long start = System.nanoTime();
        check.run(connection);
        System.out.printf("%s passed in %.1f s%n", name, (System.nanoTime() - start) / 1e9);
    }

    static Connection connect(String port, String path, String password) throws SQLException {
        return DriverManager.getConnection("jdbc:hive2://127.0.0.1:" + port + "/" + path, "ann", password);
    }

    static void same(Object got, Object want) {
        if (!Objects.equals(got, want)) throw new AssertionError("got " + got + ", want " + want);
    }

    static SQLException fails(Callable<?> action, String text) throws Exception {
        try {
            action.call();
        } catch (SQLException e) {
            if (e.getMessage().contains(text)) return e;
            throw e;
        }
        throw new AssertionError("no failure with " + text);
    }

    /** Returns the named columns as text, with | between them and ; between the rows. */
    static String text(ResultSet rows, String... columns) throws SQLException {
        List<String> lines = new ArrayList<>();
        while (rows.next()) {
            List<String> cells = new ArrayList<>();
            for (String column : columns) cells.add(rows.getString(column));
            lines.add(String.join("|", cells));
        }
        rows.close();
        return String.join(";", lines);
    }

    static String answer(Connection connection, String query) throws SQLException {
        return text(connection.createStatement().executeQuery(query), "x");
    }

    static List<Object> nextRow(ResultSet rows) throws SQLException {
        same(rows.next(), true);
        List<Object> values = new ArrayList<>();
        for (int i = 1; i <= rows.getMetaData().getColumnCount(); i++) {
            values.add(rows.getObject(i) instanceof byte[] bytes ? Arrays.toString(bytes) : rows.getObject(i));
        }
        return values;
    }

    static void types(Connection connection) throws Exception {
        ResultSet rows = connection.createStatement().executeQuery("SELECT * FROM every_type ORDER BY id");
        same(nextRow(rows), List.of(1, true, (byte) -128, (short) -32768, Long.MAX_VALUE, 1.1, -2.5e-300,
            new BigDecimal("-12345678901234567.891"), "\u00f1 \u65e5\u672c \ud83d\ude00", "varchar", "ch", "[0, -1, -128]",
            Date.valueOf("1969-12-31"), Timestamp.valueOf("2024-02-29 12:34:56.789"), "[1,null]", "{\"k\":2}", "{\"x\":3,\"y\":\"z\"}"));
        same(nextRow(rows).subList(1, 17), Collections.nCopies(16, null));
        same(rows.next(), false);
        ResultSetMetaData meta = rows.getMetaData();
        List<String> names = new ArrayList<>();
        for (int i = 1; i <= meta.getColumnCount(); i++) names.add(meta.getColumnTypeName(i));
        same(String.join(" ", names), "int boolean tinyint smallint bigint float double decimal string varchar char binary date timestamp array map struct");
        same(List.of(meta.getPrecision(8), meta.getScale(8), meta.getPrecision(10)), List.of(20, 3, 7));
        same(text(connection.createStatement().executeQuery("SELECT NULL a, INTERVAL '1-2' YEAR TO MONTH b, INTERVAL '3' DAY c"), "a", "b", "c"),
            "null|1-2|3 00:00:00.000000000");

        PreparedStatement prepared = connection.prepareStatement("SELECT concat(?, id) AS x FROM every_type WHERE id = ?");
        prepared.setString(1, "it's ");
        prepared.setInt(2, 2);
        same(text(prepared.executeQuery(), "x"), "it's 2");
        same(fails(() -> answer(connection, "SELECT * FROM absent"), "does not exist").getSQLState(), "42S02");
        same(fails(() -> answer(connection, "SELEKT 1"), "line 1").getSQLState(), "42000");
    }

    static void catalog(Connection connection) throws Exception {
        DatabaseMetaData meta = connection.getMetaData();
        same(meta.getDatabaseProductName(), "Quern");
        same(meta.getDatabaseMajorVersion() >= 0 && meta.getSQLKeywords().contains("LATERAL") && connection.isValid(0), true);
        same(connection.getSchema(), "jdbc");
        same(text(meta.getCatalogs(), "TABLE_CAT"), "");
        same(text(meta.getSchemas(null, "j%"), "TABLE_SCHEM"), "jdbc");
        same(text(meta.getTableTypes(), "TABLE_TYPE"), "TABLE;VIEW");
        same(text(meta.getTables(null, "jdbc", "%", null), "TABLE_NAME", "TABLE_TYPE", "REMARKS"),
            "every_type|TABLE|one of each;million|TABLE|null;thousand|VIEW|null");
        same(text(meta.getTables(null, "jdbc", null, new String[] {"VIEW"}), "TABLE_NAME"), "thousand");
        same(text(meta.getColumns(null, "jdbc", "every\\_type", "%d%"), "COLUMN_NAME", "DATA_TYPE", "TYPE_NAME", "COLUMN_SIZE", "ORDINAL_POSITION", "REMARKS"),
            "id|4|INT|10|1|the key;d|8|DOUBLE|15|7|null;de|3|DECIMAL(20,3)|20|8|null;da|91|DATE|10|13|null");
        same(text(meta.getFunctions(null, null, "explode"), "FUNCTION_NAME", "FUNCTION_TYPE"), "explode|2");
        same(text(meta.getTypeInfo(), "TYPE_NAME", "DATA_TYPE").contains("TIMESTAMP|" + Types.TIMESTAMP), true);
        same(text(meta.getPrimaryKeys(null, "jdbc", "million"), "COLUMN_NAME"), "");
        same(text(meta.getCrossReference(null, "jdbc", "million", null, "jdbc", "every_type"), "FK_NAME"), "");
    }

    static void paging(Connection connection) throws Exception {
        ResultSet rows = connection.createStatement(ResultSet.TYPE_SCROLL_INSENSITIVE, ResultSet.CONCUR_READ_ONLY)
            .executeQuery("SELECT n, IF(n % 3 = 0, NULL, concat('row ', n)) FROM million ORDER BY n");
        int n = 0;
        for (; rows.next(); n++) {
            same(rows.getInt(1), n);
            same(rows.getString(2), n % 3 == 0 ? null : "row " + n);
            if (n == 1000) same(answer(connection, "SELECT 'between two pages' AS x"), "between two pages");
        }
        same(n, 1_000_000);
        rows.beforeFirst();
        same(nextRow(rows), Arrays.asList(0, null));
    }

    static <T> FutureTask<T> inBackground(Callable<T> action) {
        FutureTask<T> task = new FutureTask<>(action);
        Thread thread = new Thread(task);
        thread.setDaemon(true);
        thread.start();
        return task;
    }

    static void cancel(Connection connection) throws Exception {
        HiveStatement statement = (HiveStatement) connection.createStatement();
        FutureTask<SQLException> running = inBackground(() -> fails(() -> statement.executeQuery(ENDLESS), "cancelled"));
        while (!running.isDone() && !statement.getQueryLog().toString().contains("tasks")) Thread.sleep(10);
        statement.cancel();
        running.get();
        Statement hasty = connection.createStatement();
        hasty.setQueryTimeout(1);
        same(fails(() -> hasty.executeQuery(ENDLESS), "timed out") instanceof SQLTimeoutException, true);
        same(answer(connection, "SELECT count(*) AS x FROM million"), "1000000");
    }

    static void transports(Path certificate) throws Exception {
        KeyStore trusted = KeyStore.getInstance("JKS");
        trusted.load(null, null);
        trusted.setCertificateEntry("quern", CertificateFactory.getInstance("X.509").generateCertificate(Files.newInputStream(certificate)));
        Path store = certificate.resolveSibling("trusted.jks");
        trusted.store(Files.newOutputStream(store), "changeit".toCharArray());
        String tls = "default;ssl=true;sslTrustStore=" + store + ";trustStorePassword=changeit";

        same(answer(connect(secure, tls, password), "SELECT current_user() AS x"), "ann");
        same(answer(connect(open, "default;auth=noSasl?a=1#b=2", ""), "SELECT ${hiveconf:a} + ${b} AS x"), "3");
        fails(() -> connect(plain, "default", "wrong"), "the password is wrong");
        fails(() -> connect(plain, "default;auth=noSasl", ""), "needs a password");
        fails(() -> connect(plain, tls, password), "handshake_failure");
        fails(() -> connect(plain, "absent", password), "does not exist");
        fails(() -> connect(secure, "default", password), "needs TLS");
        fails(() -> connect(open, "default", password), "connect without SASL");
    }

    static void crowd() throws Exception {
        CyclicBarrier together = new CyclicBarrier(50);
        List<FutureTask<String>> answers = new ArrayList<>();
        for (int i = 0; i < 50; i++) {
            Connection connection = connect(plain, "jdbc#mine=" + i, password);
            answers.add(inBackground(() -> {
                together.await();
                return answer(connection, "SELECT sum(n) AS x FROM thousand WHERE n <= ${mine}");
            }));
        }
        for (int i = 0; i < 50; i++) same(answers.get(i).get(), String.valueOf(i * (i + 1) / 2));
    }
}
