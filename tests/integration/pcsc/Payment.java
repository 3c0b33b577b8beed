import java.util.HexFormat;
import java.util.Scanner;
import javax.smartcardio.Card;
import javax.smartcardio.CardTerminal;
import javax.smartcardio.CommandAPDU;
import javax.smartcardio.TerminalFactory;

/** Waits for a card, sends it each line of input without a transaction, and waits for its removal. */
public class Payment {
    public static void main(String[] arguments) throws Exception {
        HexFormat hex = HexFormat.of().withUpperCase();
        CardTerminal terminal = TerminalFactory.getDefault().terminals().list().get(0);
        System.out.println(terminal.getName());
        terminal.waitForCardPresent(0);
        Card card = terminal.connect("*");
        System.out.println(card.getProtocol());

        Scanner input = new Scanner(System.in);
        for (String line = input.nextLine(); !line.isEmpty(); line = input.nextLine()) {
            CommandAPDU command = new CommandAPDU(hex.parseHex(line));
            System.out.println(hex.formatHex(card.getBasicChannel().transmit(command).getBytes()));
        }
        card.beginExclusive();
        card.endExclusive();
        card.disconnect(true);
        System.out.println("take the card");
        terminal.waitForCardAbsent(0);
        System.out.println("taken");
    }
}
