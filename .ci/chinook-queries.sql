-- Asked of the Chinook sample database in both engines. Sums of reals are rounded: their last digits depend on the plan.
SELECT Name, Composer FROM Track WHERE TrackId = 1234;
SELECT Title FROM Album WHERE ArtistId = 90 ORDER BY Title DESC;
SELECT TrackId, Name FROM Track WHERE GenreId = 1 AND MediaTypeId = 2;
SELECT TrackId FROM Track WHERE AlbumId BETWEEN 10 AND 14 OR GenreId IN (5, 25);
SELECT Name, Milliseconds / 60000.0 FROM Track ORDER BY Milliseconds DESC, TrackId LIMIT 10 OFFSET 5;
SELECT DISTINCT BillingCountry, BillingState FROM Invoice ORDER BY 1, 2;
SELECT Name FROM Artist WHERE Name LIKE '%ão%' OR Name GLOB 'The [A-D]*' ORDER BY Name COLLATE NOCASE;
SELECT count(*), count(Composer), count(DISTINCT Composer), min(Name), max(Bytes), avg(Milliseconds) FROM Track;
SELECT substr(InvoiceDate, 1, 4) AS year, round(sum(Total), 2) FROM Invoice GROUP BY year ORDER BY year;
SELECT g.Name, count(*) FROM Track t JOIN Genre g ON g.GenreId = t.GenreId GROUP BY g.Name HAVING count(*) > 50;
SELECT a.Name FROM Artist a LEFT JOIN Album b ON b.ArtistId = a.ArtistId WHERE b.AlbumId IS NULL;
SELECT e.LastName, m.LastName FROM Employee e LEFT JOIN Employee m ON m.EmployeeId = e.ReportsTo;
SELECT r.Name, round(sum(l.UnitPrice * l.Quantity), 2) AS sales
FROM InvoiceLine l, Track t, Album a, Artist r
WHERE l.TrackId = t.TrackId AND t.AlbumId = a.AlbumId AND a.ArtistId = r.ArtistId
GROUP BY r.ArtistId ORDER BY sales DESC, r.Name LIMIT 15;
SELECT p.Name, (SELECT count(*) FROM PlaylistTrack x WHERE x.PlaylistId = p.PlaylistId) FROM Playlist p;
SELECT count(*) FROM Track WHERE TrackId NOT IN (SELECT TrackId FROM InvoiceLine);
SELECT FirstName || ' ' || LastName FROM Customer c
WHERE EXISTS (SELECT 1 FROM Invoice i WHERE i.CustomerId = c.CustomerId AND i.Total > 18);
SELECT TrackId FROM Track t WHERE AlbumId < 40 AND Bytes = (SELECT max(Bytes) FROM Track WHERE AlbumId = t.AlbumId);
SELECT City FROM Customer UNION SELECT City FROM Employee EXCEPT SELECT BillingCity FROM Invoice WHERE Total > 15 ORDER BY 1;
SELECT CASE WHEN Total < 2 THEN 'small' WHEN Total < 10 THEN 'middling' ELSE 'large' END, count(*),
       CAST(max(Total) AS INTEGER), typeof(min(Total))
FROM Invoice GROUP BY 1;
SELECT Country, max(spent) FROM (
    SELECT c.Country, round(sum(i.Total), 2) AS spent FROM Customer c JOIN Invoice i ON i.CustomerId = c.CustomerId GROUP BY c.CustomerId
) GROUP BY Country;
