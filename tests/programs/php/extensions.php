<?php
$document = new DOMDocument();
$root = $document->appendChild($document->createElement('shop'));
$database = new PDO('sqlite::memory:');
$database->exec('CREATE TABLE items (name TEXT, price INTEGER)');
$insert = $database->prepare('INSERT INTO items VALUES (?, ?)');
for ($i = 0; $i < 1500; $i++) {
    $name = mb_convert_case("crème n° " . $i * 7919 % 1009, MB_CASE_TITLE);
    $root->appendChild($document->createElement('item', $name))->setAttribute('price', $i % 97);
    $insert->execute([$name, $i % 97]);
}
$names = array_map('strval', simplexml_load_string($document->saveXML())->xpath('//item[@price>90]'));
(new Collator('fr_FR'))->sort($names);
echo md5(json_encode($names)), "\n";
echo (new NumberFormatter('de_DE', NumberFormatter::SPELLOUT))->format(count($names)), "\n";
echo $database->query('SELECT sum(price) FROM items GROUP BY name ORDER BY 1 DESC')->fetchColumn(), "\n";
echo bcpow('7', '200'), "\n", preg_match_all('/\p{Lu}\w+/u', implode(' ', $names)), "\n";
